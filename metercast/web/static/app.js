// Shows the page that the address names, and keeps it up to date.

import { anomaliesPage } from "./anomalies.js";
import { get, token } from "./api.js";
import { risksPage } from "./attention.js";
import { dispatchesPage, dispatchPage } from "./dispatches.js";
import { currentParameters, h, patch } from "./dom.js";
import { fleetPage } from "./fleet.js";
import { plural, sum, time } from "./format.js";
import { groupsPage } from "./groups.js";
import { meterPage } from "./meter.js";
import { metersPage } from "./meters.js";
import { card, empty } from "./parts.js";

const PAGES = new Map([
  ["", fleetPage],
  ["groups", groupsPage],
  ["meters", metersPage],
  ["meter", meterPage],
  ["anomalies", anomaliesPage],
  ["risks", risksPage],
  ["dispatches", dispatchesPage],
  ["dispatch", dispatchPage],
]);
const SECTIONS = { meter: "meters", dispatch: "dispatches", risks: "" };
const REFRESH_SECONDS = 2;
const ONE_COLUMN = matchMedia("(max-width: 960px)");
const [main, state, outage, about] = ["main", "#state", "#outage", "#about"].map((each) =>
  document.querySelector(each),
);

let timer;
// Counts refreshes, so that a slow answer for an earlier address is dropped.
let turn = 0;
let shown = { page: null, hash: null, at: 0 };

async function refresh() {
  clearTimeout(timer);
  const [own, hash] = [++turn, location.hash];
  const name = hash.match(/^#\/([^?]*)/)?.[1] ?? "";
  const [page, parameters] = [PAGES.get(name) ?? fleetPage, currentParameters()];
  let content, fleet;
  try {
    fleet = await get("fleet");
    const age = shown.hash === hash ? (Date.now() - shown.at) / 1000 : Infinity;
    if (age >= (page.refreshSeconds?.(parameters) ?? 0))
      content = await page(parameters, { fleet, zone: zoneOf(fleet) });
  } catch (error) {
    if (own !== turn) return;
    if (error.status === 401) return askForToken();
    if (fleet && error.status && error.status < 502)
      content = card(12, "Nothing to show", null, empty(error.message));
    else return showOutage(error);
  }
  if (own !== turn) return;
  if (content) show(page, hash, content);
  showState(fleet, name);
  later();
}

function later() {
  timer = setTimeout(() => (document.hidden ? later() : refresh()), 1000 * REFRESH_SECONDS);
}

const zoneOf = ({ workers }) =>
  (workers.find((each) => each.roles.includes("ingest")) ?? workers[0])?.timezone ?? "UTC";

function show(page, hash, content) {
  const differs = (pattern) => hash.match(pattern)?.[0] !== shown.hash?.match(pattern)?.[0];
  if (page !== shown.page) main.replaceChildren();
  // In one column, the chosen group is above the tree.
  if (page !== shown.page || differs(/cursor=[^&]*/) || (ONE_COLUMN.matches && differs(/id=[^&]*/)))
    scrollTo(0, 0);
  patch(main, content);
  shown = { page, hash, at: Date.now() };
}

function showState(fleet, name) {
  const [problems, warnings] = ["problem", "warning"].map(
    (level) => fleet.findings.filter((each) => each.level === level).length,
  );
  const incidents = sum(Object.values(fleet.incidents.count));
  const wrong = Object.entries({ overload: fleet.active_triggers, incident: incidents })
    .filter(([, total]) => total)
    .map(([noun, total]) => plural(total, noun));
  if (problems) setState("bad", plural(problems, "problem"));
  else if (wrong.length) setState("bad", wrong.join(", "));
  else if (warnings) setState("warn", plural(warnings, "warning"));
  else setState("good", "Live");
  const section = `#/${SECTIONS[name] ?? name}`;
  for (const link of document.querySelectorAll("nav a"))
    link.ariaCurrent = link.hash === section ? "page" : null;
  patch(
    about,
    `Prefix ${fleet.prefix}. A meter's or group's times are in its own zone, and others in ${zoneOf(fleet)}.`,
  );
  outage.hidden = true;
  main.classList.remove("stale");
}

function setState(tone, text) {
  state.className = `state ${tone}`;
  patch(state, text);
  document.title = tone === "good" ? "metercast" : `${text} · metercast`;
}

function showOutage(error) {
  const unanswered = error.name === "TimeoutError" || /fetch|load failed/i.test(error.message);
  if (!error.status && !unanswered) console.error(error);
  const cause = unanswered ? "The worker does not answer" : `No update: ${error.message}`;
  const age = shown.at ? ` This is as it was at ${time(shown.at, undefined, "seconds")}.` : "";
  patch(outage, `${cause}.${age} Trying again.`);
  outage.hidden = false;
  main.classList.add("stale");
  setState("bad", "Offline");
  later();
}

function askForToken() {
  const field = h("input", {
    type: "password",
    autocomplete: "current-password",
    "aria-label": "Token",
    required: true,
  });
  const onsubmit = (event) => {
    event.preventDefault();
    token.set(field.value);
    refresh();
  };
  const hint = token.get()
    ? "That token was refused."
    : "Meter data is personal, so this worker asks for its token.";
  main.replaceChildren(
    h(
      "form.card.login",
      { onsubmit },
      h("h2", "Sign in"),
      h("p", hint, " It is the setting ", h("code", "METERCAST_HTTP_TOKEN"), "."),
      field,
      h("button", "Open"),
    ),
  );
  shown = { page: null, hash: null, at: 0 };
  outage.hidden = true;
  main.classList.remove("stale");
  setState("quiet", "Locked");
  field.focus();
}

addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => document.hidden || !shown.page || refresh());
refresh();
