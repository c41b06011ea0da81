"""Runs the chosen measurements, each a generator of rows, and prints them as Markdown."""

import argparse
import os
import platform


def main(measurements, parser=None):
    known = {function.__name__: function for function in measurements}
    parser = parser or argparse.ArgumentParser()
    parser.add_argument("only", nargs="*", help=f"some of: {', '.join(known)}")
    options = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in options.only or known:
        print(f"\n## {name}\n\n{known[name].__doc__}\n")
        for number, row in enumerate(known[name](options)):
            if number == 0:
                print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
            print("| " + " | ".join(map(spell, row.values())) + " |", flush=True)


def spell(value):
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:.3g}"
