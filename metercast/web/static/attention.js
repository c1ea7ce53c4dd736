// What the first page opens with: what is wrong now, and which limits may be passed.

import { get, getSome } from "./api.js";
import { address, h } from "./dom.js";
import { anomalyItems, eventList, incidentItem, triggerItem, zonesOf } from "./events.js";
import { plural, power, span, sum } from "./format.js";
import { card, chanceBadge, empty, groupLink, table } from "./parts.js";

const ROWS = 6;

// Overloads, then incidents, then flags. What has been acknowledged gives way to what has not.
export async function wrongNow(openTriggers, { fleet, zone }) {
  const [incidents, flags] = await Promise.all([
    get("incidents", { status: "open", limit: 50 }),
    worstFlags(fleet.open_by_severity),
  ]);
  const active = openTriggers
    .filter((each) => each.status === "active")
    .sort((a, b) => b.expected_kw / b.limit_kw - a.expected_kw / a.limit_kw);
  const shown = incidents.items.toSorted((a, b) => !b.acknowledgement - !a.acknowledgement).slice(0, ROWS);
  const zoneOf = await zonesOf([...active.slice(0, ROWS), ...shown], zone);
  const incidentsThat = (seen) =>
    shown
      .filter((each) => Boolean(each.acknowledgement) === seen)
      .map((each) => incidentItem(each, zoneOf(each), fleet.fleet_time));
  const items = [
    ...active.slice(0, ROWS).map((each) => triggerItem(each, zoneOf(each))),
    ...incidentsThat(false),
    ...anomalyItems(flags, zone, fleet.fleet_time),
    ...incidentsThat(true),
  ].slice(0, Math.max(ROWS, Math.min(ROWS, active.length) + shown.length));
  const { critical = 0, warning = 0 } = fleet.open_by_severity;
  const totals = [
    plural(Math.max(active.length, fleet.active_triggers), "overload"),
    plural(sum(Object.values(fleet.incidents.count)), "incident"),
    `${plural(critical + warning, "flag")} above info`,
  ];
  return card(
    7,
    "Wrong now",
    h("a", { href: address("anomalies") }, totals.join(", ")),
    items.length ? eventList(items) : empty("No overload, no incident, and no flag that waits for you."),
  );
}

async function worstFlags(counts) {
  const pages = await Promise.all(
    ["critical", "warning"]
      .filter((severity) => counts[severity] || !sum(Object.values(counts)))
      .map((severity) => getSome("anomalies", { status: "open", severity, acknowledged: false }, ROWS)),
  );
  return {
    items: pages.flatMap((each) => each.items),
    meters: Object.assign({}, ...pages.map((each) => each.meters)),
  };
}

export async function limitsAtRisk() {
  const { items } = await get("risks", { limit: ROWS + 1 });
  const rows = items.slice(0, ROWS).map((risk) => {
    // A day that is nearly as likely, and sooner, matters more.
    const worst = risk.days.find((each) => each.probability >= 0.8 * risk.probability);
    return [
      [groupLink(risk.group), h("small.below", `${power(worst.peak_kw)} of ${power(risk.limit_kw)}`)],
      span(worst.start, worst.end, risk.timezone),
      chanceBadge(worst.probability),
    ];
  });
  return card(
    5,
    "May pass their limit",
    items.length > ROWS ? h("a", { href: address("risks") }, "All") : "Today and the next two days",
    rows.length
      ? table(["Group and forecast", "Likeliest", ">Chance"], rows)
      : empty("No group with a limit has a chance of 5% or more."),
  );
}

export async function risksPage() {
  const { items } = await get("risks", { limit: 100 });
  const rows = items.flatMap((risk) =>
    risk.days
      .filter((day) => day.probability >= 0.05)
      .map((day) => [groupLink(risk.group), ...riskRow(risk, day)]),
  );
  return card(12, "May pass their limit", "Up to 100 groups", table(["Group", ...RISK_HEADINGS], rows));
}

risksPage.refreshSeconds = () => 30;

export const RISK_HEADINGS = ["Likeliest", ">Forecast", ">High case (p90)?", ">Chance"];

export const riskRow = ({ timezone }, day) => [
  span(day.start, day.end, timezone),
  power(day.peak_kw),
  power(day.peak_p90_kw),
  chanceBadge(day.probability),
];
