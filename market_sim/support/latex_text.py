"""Any text as LaTeX that pdflatex compiles without a package. It never acts as a command."""

from __future__ import annotations

import re
import unicodedata

from market_sim.support.text import printable


def _pairs(text: str) -> dict[str, str]:
    """Read words such as "≥geq", each a character and then the name of its command."""
    return {word[0]: word[1:] for word in text.split()}


_MATHEMATICS = _pairs(
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi "
    "ψpsi ωomega ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega "
    "±pm ∓mp ×times ÷div ·cdot ⋅cdot ∗ast ∘circ •bullet ⋆star ⊕oplus ⊖ominus ⊗otimes ⊙odot "
    "≤leq ⩽leq ≦leq ≥geq ⩾geq ≧geq ≪ll ≫gg ≈approx ∼sim ≃simeq ≅cong ≡equiv ∝propto ≺prec ≻succ "
    "⪯preceq ≼preceq ⪰succeq ≽succeq ∈in ∋ni ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∩cap ∪cup "
    "∖setminus ∅emptyset ∀forall ∃exists ¬neg ∧wedge ∨vee ⊤top ⊥bot ⊢vdash ∣mid ∥parallel "
    "∞infty ∂partial ∇nabla √surd ∑sum ∏prod ∫int ℓell ℏhbar ℵaleph ∠angle △triangle ⋯cdots "
    "←leftarrow →rightarrow ↑uparrow ↓downarrow ↔leftrightarrow ↦mapsto ↗nearrow ↘searrow "
    "⇐Leftarrow ⇒Rightarrow ⇔Leftrightarrow ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil"
)
_TEXT = _pairs(
    "\\textbackslash ^textasciicircum ~textasciitilde <textless >textgreater |textbar …dots "
    "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi ȷj –textendash —textemdash ‘textquoteleft ’textquoteright "
    "ʼtextquoteright “textquotedblleft ”textquotedblright ¡textexclamdown ¿textquestiondown §S ¶P "
    "†dag ‡ddag £pounds €texteuro ¥textyen ¢textcent °textdegree ‰textperthousand ©copyright "
    "®textregistered"
)
_ONLY_IN_T1 = _pairs(
    "ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG «guillemotleft »guillemotright ‹guilsinglleft "
    "›guilsinglright „quotedblbase ‚quotesinglbase"
)
_T1 = r"\fontencoding{T1}\selectfont"
_SPELLED = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[*`"},  # these would join what stands before them
    **{sign: f"$\\{name}$" for sign, name in _MATHEMATICS.items()},
    **{sign: f"\\{name}{{}}" for sign, name in _TEXT.items()},
    **{sign: f"{{{_T1}\\{name}}}" for sign, name in _ONLY_IN_T1.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    "−": "$-$",
    "′": "$'$",
    "‐": "-",
    "⁄": "/",
    "\n": " ",
    "ħ": r"$\hbar$",
    "Ħ": r"{\ooalign{H\cr\hidewidth\raisebox{.6ex}{--}\hidewidth}}",
    '"': r"\texttt{\char34}",  # the default font has only curly ones
}
_ABOVE = _pairs(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv"
)
_BELOW = _pairs("\u0323d \u0326textcommabelow \u0327c \u0331b")
_IN_MATHEMATICS = _pairs(
    "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0307dot \u0308ddot \u0338not"
)
_OGONEK, _HOOK, _HORN, _STROKE = "\u0328", "\u0309", "\u031b", "\u0338"
_LONGEST_STAND_IN = 3
"""Plainer characters stand in for one, as 1/2 does for ½, but they cannot be broken into lines."""
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


def latex_letters(text: str) -> list[str]:
    """Each letter of `text`, with its accents, as LaTeX. One that no font has reads [U+4E2D]."""
    letters = re.findall("(?s).[\u0300-\u036f]*", unicodedata.normalize("NFD", printable(text)))
    spelled = [_letter(letter[0], letter[1:]) for letter in letters]
    for i in range(len(letters) - 1):
        if spelled[i] == spelled[i + 1] and spelled[i] in "-',":  # two would make one sign
            spelled[i] += "{}"
    return spelled


def latex_text(text: str) -> str:
    return "".join(latex_letters(text))


def _letter(base: str, marks: str) -> str:
    if marks == _STROKE and base in "=<>":
        return rf"$\not{base}$"
    if base in _MATHEMATICS and set(marks) <= _IN_MATHEMATICS.keys():
        formula = f"\\{_MATHEMATICS[base]}"
        for mark in marks:
            formula = f"\\{_IN_MATHEMATICS[mark]}{{{formula}}}"
        return f"${formula}$"
    spelled, is_taken = _character(base), False
    if not base.isalpha() or "$" in spelled:
        return spelled + "".join(map(_code_point, marks))
    if base in "ij" and _ABOVE.keys() & set(marks):
        spelled = f"\\{base}"  # the accent takes the place of the dot
    # An accent sits well only on a bare letter, so those above go on first.
    for mark in sorted(marks, key=lambda mark: mark not in _ABOVE):
        if mark in _ABOVE and not is_taken:
            spelled, is_taken = f"\\{_ABOVE[mark]}{{{spelled}}}", True
        elif mark in _ABOVE or mark == _HOOK:
            sign = f"\\{_ABOVE[mark]}{{}}" if mark in _ABOVE else r"\scriptsize'"
            height = 0.2 + 0.3 * is_taken + 0.55 * base.isupper()
            raised = rf"\hidewidth\raisebox{{{height:.2f}ex}}{{{sign}}}\hidewidth"
            spelled = rf"{{\ooalign{{{raised}\cr{{{spelled}}}}}}}"
        elif mark in _BELOW:
            spelled = f"\\{_BELOW[mark]}{{{spelled}}}"
        elif mark == _OGONEK:
            spelled = f"{{{_T1}\\k{{{spelled}}}}}"
        elif mark == _HORN:
            spelled += rf"\kern-.15em\raisebox{{{0 if base.isupper() else -0.3}ex}}{{'}}"
        else:
            spelled += _code_point(mark)
    return spelled


def _character(character: str) -> str:
    if character in _SPELLED or character.isascii():
        return _SPELLED.get(character, character)
    plainer = unicodedata.normalize("NFKD", character)
    if plainer == character or len(plainer) > _LONGEST_STAND_IN:
        return _code_point(character)
    script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
    return f"\\{script}{{{latex_text(plainer)}}}" if script else f"{{{latex_text(plainer)}}}"


def _code_point(character: str) -> str:
    return f"{{[U+{ord(character):04X}]}}"
