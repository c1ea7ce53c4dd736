// The page of incidents, flags and lasting falls.

import { get, getIfAny, getSome } from "./api.js";
import { address, h } from "./dom.js";
import { anomalyItems, eventList, incidentItem, zonesOf } from "./events.js";
import { count, energy, percent, time } from "./format.js";
import { card, choices, csvButton, empty, meterLink, pager, searchBox, table } from "./parts.js";

const ROWS = 40;
const INCIDENTS = 20;
const STATUSES = { open: "Open now", recent: "Recent", falls: "Lasting falls" };

export async function anomaliesPage(given, { fleet, zone }) {
  const { status = "open", kind, severity, group, acknowledged, cursor } = given;
  const [open, chosen] = [status === "open", { status, kind, severity, group, acknowledged }];
  // The counts are of the whole fleet.
  const filter = (name, texts, counts = {}) =>
    choices(
      Object.entries(texts).map(([value, text]) => ({
        text: [text, open && !group && counts[value] != null && h("small", count(counts[value]))],
        href: address("anomalies", { ...chosen, [name]: value }),
        chosen: value === (chosen[name] ?? ""),
      })),
    );
  if (status === "falls") return falls(filter("status", STATUSES), cursor, zone);
  const counted = (name, all, counts) =>
    filter(name, { "": all, ...Object.fromEntries(Object.keys(counts).map((each) => [each, each])) }, counts);
  const shared = { status: open ? status : null, group, acknowledged };
  const [page, incidents] = await Promise.all([
    getSome("anomalies", { ...shared, kind, severity, cursor }, ROWS),
    get("incidents", { ...shared, limit: INCIDENTS }),
  ]);
  const zoneOf = await zonesOf(incidents.items, zone);
  let none = open ? "None is open." : "None lately.";
  if (kind || severity || group || acknowledged) none = "None matches.";
  if (group && !page.items.length && !(await getIfAny("groups/-", { id: group })))
    none = "No group has that path. Give all of it, as the Groups page has it.";
  return [
    card(
      12,
      "Show",
      filter("status", STATUSES),
      h(
        "div.filters",
        searchBox("anomalies", chosen, "A group's whole path", "group"),
        filter("acknowledged", { "": "all", false: "not acknowledged", true: "acknowledged" }),
        counted("severity", "any severity", fleet.open_by_severity),
        counted("kind", "any kind", fleet.open_anomalies),
      ),
    ),
    incidents.items.length > 0 &&
      !(cursor || kind || severity) &&
      card(
        12,
        incidents.next ? `The first ${INCIDENTS} incidents` : "Incidents",
        csvButton("incidents", shared, "incidents"),
        eventList(incidents.items.map((each) => incidentItem(each, zoneOf(each), fleet.fleet_time))),
      ),
    card(
      12,
      open ? "Flags, worst first" : "Flags, last changed first",
      csvButton("anomalies", { ...shared, kind, severity }, "anomalies"),
      page.items.length ? eventList(anomalyItems(page, zone, fleet.fleet_time)) : empty(none),
      pager("anomalies", { ...chosen, cursor }, page.next),
    ),
  ];
}

async function falls(statuses, cursor, zone) {
  const page = await get("falls", { cursor, limit: ROWS });
  const rows = page.items.map((each) => [
    meterLink(each.meter_id),
    time(each.since, zone, "date"),
    energy(each.before_kwh),
    energy(each.now_kwh),
    percent(each.fall_share),
  ]);
  return card(
    12,
    "Use that has fallen and stayed down",
    [statuses, csvButton("falls", {}, "falls")],
    rows.length
      ? table(["Meter", "Since?", ">A day before", ">A day now", ">Fall"], rows)
      : empty("No meter's has."),
    pager("anomalies", { status: "falls", cursor }, page.next),
  );
}
