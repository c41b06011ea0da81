// Numbers and sentences.

function amount(value, digits = 6) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-6)) {
    return Number(value.toPrecision(digits)).toExponential().replace(/^-/, "−");
  }
  const precision =
    size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return (value + 0).toLocaleString("en-US", precision).replace(/^-/, "−");
}

// A lie is written in full, since its last digit may decide the outcome.
function reportText(slider, stop) {
  const report = slider.reports[stop];
  const short = amount(report);
  const alike = slider.reports.filter((other) => amount(other) === short).length;
  if (stop === slider.truth && alike === 1) return short;
  let digits = 6;
  while (Number(report.toPrecision(digits)) !== report) digits += 1;
  return amount(report, digits);
}

const offerOf = (slider) => contents.offers[slider.offer];

// After its first four items, a provider's row lists any further offers that it has won.
const offersWon = ([number, , , , more]) => [number, ...(Array.isArray(more) ? more : [])];

const verbOf = (slider) => (offerOf(slider).isJob ? "Bidding" : "Asking");

const gainKind = (gain) => (gain > 0 ? "gain" : gain < 0 ? "loss" : "same");

const bestGain = (curve) => (curve && curve.best !== null ? curve.gains[curve.best] : 0);

function stayText([first, last]) {
  if (first > last) return "none";
  return first === last ? `${first}` : `${first} to ${last}`;
}

function introduction(slider) {
  const { name, isJob, tasks } = offerOf(slider);
  const price = reportText(slider, slider.truth);
  return [
    named(name),
    isJob ? " wants " : " can do ",
    named(tasks),
    isJob ? `, which is truly worth ${price} to it.` : ` at a true cost of ${price}.`,
    slider.bids > 1 && " Its other asks stay true.",
    contents.timeline && " Its report holds in all of its rounds.",
    " Everyone else tells the truth.",
  ];
}

// What the report at `stop` does for the agent: a kind, a few words, and a sentence.
function verdictOf(slider, curve, stop) {
  const name = named(offerOf(slider).name);
  if (!curve) {
    const why = "Requesters cannot lie here. This mechanism has a single requester, so the value of ";
    return ["same", "No report", [why, name, " is the platform's own."]];
  }
  const [said, truth] = [reportText(slider, stop), reportText(slider, slider.truth)];
  if (curve.outcomes[stop] === null) {
    const why = `This mechanism is not meant for a market with a report of ${said} from `;
    return ["same", "Refused", [why, name, "."]];
  }
  const earns = (at) => html("strong", {}, amount(curve.utilities[at]));
  if (stop === slider.truth) {
    const opening = `${verbOf(slider)} its true ${truth}, `;
    return ["truth", "The truth", [opening, name, " earns ", earns(stop), "."]];
  }
  const gain = curve.gains[stop];
  const opening = [`${verbOf(slider)} ${said} instead of ${truth}, `, name, " earns ", earns(stop)];
  if (!gain) return ["same", "This lie gains nothing", [opening, ", the same as the truth."]];
  return [
    gainKind(gain),
    `This lie ${gain > 0 ? "gains" : "loses"} ${amount(Math.abs(gain))}`,
    [opening, " where the truth earns ", earns(slider.truth), "."],
  ];
}

// Why the agent earns what it does, and what the truth would have brought.
function fateText(mechanism, slider, curve, stop) {
  if (!curve || curve.outcomes[stop] === null) return "";
  const { agent, isJob } = offerOf(slider);

  function fate(at) {
    const { winners, cancelled } = mechanism.outcomes[curve.outcomes[at]];
    const row = winners.find(([number]) => contents.offers[number].agent === agent);
    if (!row) {
      if (cancelled.length && !contents.timeline) return "the round is cancelled";
      return isJob ? "its job is not done" : "it is not hired";
    }
    const [, money, round, , share] = row;
    const when = round ? ` in round ${round}` : "";
    if (isJob) {
      const part = contents.valuation ? `, at a share of ${amount(share)} of its value,` : "";
      return `its job is done${when}${part} for a fee of ${amount(money)}`;
    }
    const bids = offersWon(row).map((number) => number - slider.offer + slider.bid + 1);
    const which = slider.bids > 1 ? ` for bid${bids.length > 1 ? "s" : ""} ${bids.join(" and ")}` : "";
    return `it is hired${which}${when} and paid ${amount(money)}`;
  }

  const [now, truth] = [fate(stop), fate(slider.truth)];
  const sentence = `${now[0].toUpperCase()}${now.slice(1)}`;
  if (stop === slider.truth) return `${sentence}.`;
  return now === truth ? `${sentence}, as with the truth.` : `${sentence}. With the truth, ${truth}.`;
}

function searchText(slider, curve) {
  if (curve.best === null) {
    const tried = curve.outcomes.filter((outcome) => outcome !== null).length;
    return `No tried report paid more than the truth (${tried} tried).`;
  }
  const lie = `${verbOf(slider).toLowerCase()} ${reportText(slider, curve.best)}`;
  return `The best lie found is ${lie}, which gains ${amount(bestGain(curve))}.`;
}

function cautions() {
  return [
    "An agent earns its payment less its true cost, or ",
    contents.valuation !== null && "the share that it gets of ",
    "its true value less its fee. ",
    "One price moves at a time, among reports that were cleared beforehand. A report that was ",
    "not tried, or another kind of lie, may pay where these do not. ",
    contents.mechanisms.every((mechanism) => mechanism.singleRequester) &&
      "Requesters cannot lie under either mechanism, since the jobs' values are the platform's own.",
  ];
}
