// The controls, and the state that they change: one slider, and one of its stops.

const state = { slider: null, stop: 0 };

const slidersOf = (agent) => contents.sliders.filter((slider) => offerOf(slider).agent === agent);

// The first mechanism is the one on trial, so its lies come before the second's.
function bestOf(sliders) {
  for (const side of contents.mechanisms.keys()) {
    const gains = sliders.map((slider) => bestGain(slider.curves[side]));
    const gain = Math.max(...gains);
    const slider = sliders[gains.indexOf(gain)];
    if (gain > 0) return { slider, gain, stop: slider.curves[side].best };
  }
  return null;
}

function optionFor(value, text, sliders) {
  const best = bestOf(sliders);
  return html("option", { value }, text, best !== null && ` (a lie gains ${amount(best.gain)})`);
}

function makeSide(mechanism, side) {
  const parts = {
    badge: html("span"),
    sentence: html("p", { class: "sentence", "aria-live": "polite" }),
    fate: html("p", { class: "fate" }),
    chart: svg("svg", { role: "img", height: CHART.height }),
    found: html("span"),
    show: html("button", { type: "button" }, "Show it"),
    tables: html("div"),
  };
  const luck = `This mechanism uses chance. You see one draw of its luck (seed ${contents.seed}), so a gain may not hold on average.`;
  parts.card = html(
    "section",
    { class: "card" },
    html("div", { class: "heading" }, html("h2", {}, named(mechanism.name)), parts.badge),
    html("div", { class: "story" }, parts.sentence, parts.fate),
    parts.chart,
    html("p", { class: "found" }, parts.found, parts.show),
    mechanism.byChance && html("p", { class: "notice" }, luck),
  );
  byId("verdicts").append(parts.card);
  const heading = html("h2", {}, "Who wins under ", named(mechanism.name));
  byId("outcomes").append(html("section", { class: "card" }, heading, parts.tables));

  function follow(event) {
    if (!parts.chart.hasPointerCapture(event.pointerId)) return;
    const { left, width } = parts.chart.getBoundingClientRect();
    moveTo(nearestStop(state.slider, width, event.clientX - left));
  }
  parts.chart.addEventListener("pointerdown", (event) => {
    parts.chart.setPointerCapture(event.pointerId);
    // A finger may only be scrolling the page, which is not known until it moves or lifts.
    if (event.pointerType !== "touch") follow(event);
  });
  parts.chart.addEventListener("pointermove", follow);
  parts.chart.addEventListener("pointerup", follow);
  parts.show.addEventListener("click", () => moveTo(state.slider.curves[side].best));
  return parts;
}

function drawSide(parts, side) {
  const { slider, stop } = state;
  const [mechanism, curve] = [contents.mechanisms[side], slider.curves[side]];
  const [kind, headline, sentence] = verdictOf(slider, curve, stop);
  parts.card.dataset.kind = kind;
  parts.badge.className = `badge ${kind}`;
  fill(parts.badge, headline);
  fill(parts.sentence, sentence);
  fill(parts.fate, fateText(mechanism, slider, curve, stop));
  fill(parts.found, curve ? searchText(slider, curve) : "Pick a provider to move a report here.");
  fill(parts.tables, outcomeBlocks(mechanism, slider, curve, stop));
  parts.show.hidden = !bestGain(curve);
  parts.chart.toggleAttribute("hidden", !curve);
  if (curve) {
    parts.chart.setAttribute("aria-label", `Utility against report. ${searchText(slider, curve)}`);
    fill(parts.chart, chartOf(slider, curve, stop, parts.chart.getBoundingClientRect().width));
  }
}

function moveTo(stop) {
  state.stop = stop;
  const text = reportText(state.slider, stop);
  byId("report").value = stop;
  byId("report").setAttribute("aria-valuetext", stop === state.slider.truth ? `${text}, the truth` : text);
  fill(byId("report-value"), text);
  sides.forEach(drawSide);
}

function pick(slider, stop = slider.truth) {
  state.slider = slider;
  const { agent, isJob } = offerOf(slider);
  const last = slider.reports.length - 1;
  byId("agent").value = agent;
  byId("bid").value = slider.offer;
  byId("bid-picker").hidden = slider.bids === 1;
  byId("report").max = last;
  byId("truth-mark").style.left = `${(100 * slider.truth) / last}%`;
  byId("best").disabled = !bestOf([slider]);
  fill(byId("who"), introduction(slider));
  fill(byId("report-kind"), isJob ? "It bids" : "It asks");
  moveTo(stop);
}

function listBids(sliders) {
  const text = (slider) => `${slider.bid + 1}: ${offerOf(slider).tasks}`;
  fill(byId("bid"), sliders.map((slider) => optionFor(slider.offer, text(slider), [slider])));
}

function listAgents() {
  const offers = new Map(contents.sliders.map(offerOf).map((offer) => [offer.agent, offer]));
  const groups = [true, false].map((isJob) => {
    const options = [...offers.values()]
      .filter((offer) => offer.isJob === isJob)
      .map(({ agent, name }) => optionFor(agent, name, slidersOf(agent)));
    return options.length > 0 && html("optgroup", { label: isJob ? "Requesters" : "Providers" }, options);
  });
  fill(byId("agent"), groups);
}

function start() {
  const [first, second] = contents.mechanisms.map(({ name }) => name);
  document.title = `Does lying pay? ${first} and ${second}`;
  fill(
    byId("about"),
    contents.file !== null && [named(contents.file), ": "],
    `${contents.size}. Pick an agent and drag its report, to see what it earns under `,
    [named(first), " and under ", named(second), "."],
  );
  fill(byId("left-out"), contents.leftOut ?? "");
  byId("left-out").hidden = !contents.leftOut;
  fill(byId("market"), marketBlocks());
  fill(byId("cautions"), cautions());
  listAgents();

  byId("agent").addEventListener("change", ({ target }) => {
    const sliders = slidersOf(Number(target.value));
    listBids(sliders);
    pick(bestOf(sliders)?.slider ?? sliders[0]);
  });
  byId("bid").addEventListener("change", ({ target }) => {
    pick(contents.sliders.find(({ offer }) => offer === Number(target.value)));
  });
  byId("report").addEventListener("input", ({ target }) => moveTo(Number(target.value)));
  byId("truth").addEventListener("click", () => moveTo(state.slider.truth));
  byId("best").addEventListener("click", () => moveTo(bestOf([state.slider]).stop));
  window.addEventListener("resize", () => moveTo(state.stop));

  const opening = contents.sliders[contents.opening];
  listBids(slidersOf(offerOf(opening).agent));
  pick(opening, bestOf([opening])?.stop);
}

const sides = contents.mechanisms.map(makeSide);
start();
