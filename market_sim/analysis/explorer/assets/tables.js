// The tables of winners, of money, and of the market.

// The first `texts` columns hold words, and the others hold numbers.
function tableOf(kind, header, rows, texts) {
  const cell = (tag) => (content, place) =>
    html(tag, place < texts ? {} : { class: "number" }, content);
  const body = rows.map(({ cells, mark = "" }) => html("tr", { class: mark }, cells.map(cell("td"))));
  const head = html("thead", {}, html("tr", {}, header.map(cell("th"))));
  return html("div", { class: "scroll" }, html("table", { class: kind }, head, html("tbody", {}, body)));
}

function winnersTable(isJob, mechanism, outcome, slider, report) {
  const hasMoney = !(isJob && mechanism.singleRequester);
  const hasShare = isJob && Boolean(contents.valuation);
  const priceOf = (number) => (number === slider.offer ? report : amount(contents.offers[number].price));
  const rows = outcome.winners
    .filter(([number]) => contents.offers[number].isJob === isJob)
    .map((row) => {
      const [number, money, round, changed, share] = row;
      const [offer, won] = [contents.offers[number], offersWon(row)];
      const cells = [
        [named(offer.name), changed === 1 && html("span", { class: "changed" }, " *")],
        won.map((each, place) => [place > 0 && " and ", named(contents.offers[each].tasks)]),
        contents.timeline && `${round}`,
        won.map(priceOf).join(" + "),
        hasShare && amount(share),
        hasMoney && amount(money),
      ];
      return { cells: cells.filter(Boolean), mark: offer.agent === offerOf(slider).agent ? "own" : "" };
    });
  const [who, price, money] = isJob ? ["Job done", "Value", "Fee"] : ["Hired", "Ask", "Paid"];
  const header = [who, "Tasks", contents.timeline && "Round", price, hasShare && "Share", hasMoney && money];
  return rows.length > 0 && tableOf(isJob ? "jobs" : "hired", header.filter(Boolean), rows, 2);
}

function moneyTable(mechanism, outcome) {
  const totals = [
    [mechanism.singleRequester ? "Value of the jobs done" : "Fees", "income"],
    ["Payments", "payments"],
    ["The platform keeps", "platform"],
    ["Welfare, at true prices", "welfare"],
  ];
  const rows = totals.map(([words, key]) => ({
    cells: [words, amount(outcome[key]), amount(mechanism.outcomes[0][key])],
  }));
  return tableOf("money", ["Money", "Now", "With the truth"], rows, 1);
}

function cancellation({ cancelled }) {
  if (!contents.timeline) return "The round is cancelled, so nobody wins and nothing is paid.";
  const rounds = cancelled.join(", ");
  return cancelled.length > 1 ? `Rounds ${rounds} are cancelled.` : `Round ${rounds} is cancelled.`;
}

const note = (...words) => html("p", { class: "note" }, words);

function outcomeBlocks(mechanism, slider, curve, stop) {
  const outcome = mechanism.outcomes[curve ? curve.outcomes[stop] : 0];
  if (!outcome) return note("There is no outcome, because the mechanism refuses this report.");
  const report = reportText(slider, curve ? stop : slider.truth);
  const isCancelled = outcome.cancelled.length > 0;
  const details = outcome.details.map(([key, value], place) => [
    place > 0 && ", ",
    named(key),
    " = ",
    named(value),
  ]);
  return [
    isCancelled && html("p", { class: "notice" }, cancellation(outcome)),
    !isCancelled && !outcome.winners.length && html("p", { class: "notice" }, "Nobody wins."),
    [false, true].map((isJob) => winnersTable(isJob, mechanism, outcome, slider, report)),
    outcome.unlisted > 0 && note(`Winners who are not listed: ${amount(outcome.unlisted)}.`),
    outcome.winners.some(([, , , changed]) => changed) && note("* The lie changes this trade."),
    !mechanism.capacity &&
      Object.values(contents.offers).some((offer) => offer.capacity) &&
      note("This mechanism hires a provider for one bid at most, whatever its capacity."),
    moneyTable(mechanism, outcome),
    details.length > 0 && note("The mechanism's own figures: ", details, "."),
  ];
}

function marketBlocks() {
  function side(isJob, who, price) {
    const offers = contents.listed
      .map((number) => contents.offers[number])
      .filter((offer) => offer.isJob === isJob);
    const some = (key) => offers.some((offer) => key in offer);
    const columns = [
      [who, ({ name }) => named(name)],
      ["Tasks", ({ tasks }) => named(tasks)],
      contents.timeline && ["Rounds", ({ stay }) => stayText(stay)],
      some("capacity") && ["Capacity", ({ capacity = 1 }) => amount(capacity)],
      some("quality") && [named(contents.attribute), ({ quality = "" }) => named(quality)],
      [price, (offer) => amount(offer.price)],
    ].filter(Boolean);
    const rows = offers.map((offer) => ({ cells: columns.map(([, cell]) => cell(offer)) }));
    return rows.length > 0 && tableOf("offers", columns.map(([title]) => title), rows, 2);
  }
  return [
    html("h2", {}, "The true market"),
    html("div", { class: "pair" }, side(true, "Job", "Value"), side(false, "Provider", "Cost")),
    contents.valuation !== null &&
      note("A job that is done gets a share of its value, by ", named(contents.valuation), "."),
    contents.unlisted > 0 && note(`Jobs and bids that are not listed: ${amount(contents.unlisted)}.`),
  ];
}
