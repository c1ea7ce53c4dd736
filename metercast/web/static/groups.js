// The page of groups: the tree, and beside it the chosen group.

import { limitButton } from "./actions.js";
import { get, getIfAny } from "./api.js";
import { RISK_HEADINGS, riskRow } from "./attention.js";
import { address, h, named } from "./dom.js";
import { eventList, incidentItem, triggerBadge, zonesOf } from "./events.js";
import { count, DAY, duration, plural, power, span, time } from "./format.js";
import { groupChart } from "./group_chart.js";
import { scheduleCards } from "./group_schedule.js";
import { groupTree, staleSeconds } from "./group_tree.js";
import { triggersCard } from "./group_triggers.js";
import * as parts from "./parts.js";

const { card, csvButton, empty, groupName, OVERALL } = parts;
const SPANS_DAYS = [2, 7, 35];

export async function groupsPage({ id = OVERALL, search = "", cursor, days }, { fleet, zone }) {
  const root = await getIfAny("groups/-", { id: OVERALL });
  if (!root)
    return card(12, "Groups", null, empty("Groups appear once the groups role has counted a reading."));
  const spanDays = SPANS_DAYS.find((each) => each === Number(days)) ?? SPANS_DAYS[0];
  const [group, episodes, incidents] = await Promise.all([
    get("groups/-", { id }),
    get("groups/-/episodes", { id }),
    get("incidents", { status: "open", group: id, limit: 5 }),
  ]);
  const triggers = episodes.items.map((each) => each.trigger);
  const [tree, loadChart, schedules, risk, zoneOf] = await Promise.all([
    groupTree(root, group, fleet, { search, cursor, days }),
    groupChart(group, spanDays, triggers, 290, staleSeconds(group, fleet)),
    scheduleCards(group),
    group.limit_kw && getIfAny("groups/-/risk", { id }),
    zonesOf(incidents.items, zone),
  ]);
  const spans = SPANS_DAYS.map((each) => ({
    text: `${each} days`,
    href: address("groups", { id, search, days: each }),
    chosen: each === spanDays,
  }));
  const from = group.start && new Date(Date.parse(group.start) - spanDays * DAY).toISOString();
  const downloads = [
    csvButton("groups/-/loads", { id, from }, "loads", "Load CSV"),
    csvButton("groups/-/forecast", { id }, "forecast", "Forecast CSV"),
  ];
  return [
    h(
      "div.stack.span4.last-on-phone",
      card(
        12,
        plural(fleet.groups, "group"),
        parts.searchBox("groups", { id, search, days }, "Search groups"),
        tree,
      ),
    ),
    h(
      "div.stack.span8",
      heading(group, staleSeconds(group, fleet)),
      incidents.items.length > 0 &&
        card(
          12,
          "Open incidents",
          null,
          eventList(incidents.items.map((each) => incidentItem(each, zoneOf(each), fleet.fleet_time))),
        ),
      card(12, "Load and forecast, kW", [parts.choices(spans), downloads], loadChart),
      triggersCard(group, episodes.items),
      risk &&
        card(
          12,
          "Chance of passing the limit",
          csvButton("groups/-/risk", { id }, "risk"),
          parts.table(
            RISK_HEADINGS,
            risk.days.map((day) => riskRow(risk, day)),
          ),
        ),
      schedules,
    ),
  ];
}

function heading(group, stale) {
  const { group: id, current, timezone: zone } = group;
  const classes = Object.entries(group.meters_by_class).map(([name, total], index) => [
    index > 0 && ", ",
    `${count(total)} `,
    named(name),
  ]);
  const meters = h("a", { href: address("meters", { group: id }) }, plural(group.meters, "meter"));
  const what = stale ? "Last load" : current?.complete ? "Load" : "Estimated load";
  const tone = stale ? "stale" : group.limit_kw && current?.kw > group.limit_kw ? "over" : "";
  return h(
    "div.title",
    h(
      "h1",
      groupName(id),
      triggerBadge(group.status),
      stale > 0 && parts.badge("warn", `${duration(stale)} old`),
      limitButton(group),
    ),
    parts.facts([
      current && [
        `${what}, ${span(current.start, current.end, zone)}`,
        h("span", { class: tone }, power(current.kw)),
      ],
      current?.shed_kw > 0 && !stale && ["With no response", power(current.kw + current.shed_kw)],
      ["Limit", group.limit_kw ? power(group.limit_kw) : "none"],
      stale
        ? [`Since ${time(current.end, zone)}`, ["few or none of ", meters, " reported"]]
        : ["Reported in full", [`${count(current?.meters_reporting ?? 0)} of `, meters]],
      classes.length && group.meters_by_class.unknown !== group.meters && ["Classes", classes],
      ["Time zone", zone],
      ["Flags", h("a", { href: address("anomalies", { group: id }) }, "Open ones")],
    ]),
  );
}
