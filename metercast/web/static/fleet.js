// The page of the whole fleet.

import { get, getIfAny } from "./api.js";
import { limitsAtRisk, wrongNow } from "./attention.js";
import { chart, pointsOf } from "./chart.js";
import { address, h, named } from "./dom.js";
import { eventList, triggerItem, zonesOf } from "./events.js";
import { count, DAY, duration, inLocalTime, largest, number, percent, plural, sum, time } from "./format.js";
import { groupChart } from "./group_chart.js";
import { badge, card, empty, OVERALL, table, tiles } from "./parts.js";

const LEVEL_TONES = { problem: "bad", warning: "warn", note: "quiet" };
const LEAST_STEPS = 30;
const NOT_SCORED = "Comes when a streamed day closes, after a week of history";
// These have a list of their own.
const OF_INCIDENTS = /^(Incident in|Other open incidents)/;

export async function fleetPage(_, context) {
  const { fleet, zone } = context;
  const triggers = Promise.all(
    ["active", "open"].map(async (status) => (await get("demand-response", { status, limit: 6 })).items),
  );
  const open = triggers.then((both) => [...new Map(both.flat().map((each) => [each.group, each])).values()]);
  const [wrong, risks, load, response] = await Promise.all([
    open.then((triggers) => wrongNow(triggers, context)),
    limitsAtRisk(),
    loadCard(context),
    open.then((triggers) => responseCard(triggers, zone)),
  ]);
  const [ofService, notes] = [false, true].map((note) =>
    fleet.findings.filter((each) => (each.level === "note") === note && !OF_INCIDENTS.test(each.message)),
  );
  return [
    findings(ofService, zone),
    wrong,
    risks,
    figures(fleet),
    load,
    response,
    card(
      7,
      "Readings a second",
      `${count(sum(fleet.activity.readings))} in the last hour`,
      activityChart(fleet.activity, zone),
    ),
    card(5, "Day-ahead error", "RMSE, as a share of the load", accuracyChart(fleet.accuracy_by_day)),
    card(
      12,
      "Workers",
      fleet.redis.used_bytes ? `Redis uses ${number(fleet.redis.used_bytes / 2 ** 20)} MiB` : "",
      workers(fleet.workers, zone),
      findings(notes, zone),
    ),
  ];
}

async function loadCard({ fleet, zone }) {
  const overall = await getIfAny("groups/-", { id: OVERALL });
  const own = overall?.status
    ? (await get("groups/-/demand-response", { id: OVERALL })).items.slice(0, 1)
    : [];
  const at = fleet.fleet_time ? `, at ${time(fleet.fleet_time, overall?.timezone ?? zone, "full")}` : "";
  return card(
    7,
    "Load of all meters, kW",
    plural(fleet.meters, "meter") + at,
    await groupChart(overall, 2, own, 270),
  );
}

async function responseCard(open, zone) {
  const recent = open.length < 4 ? (await get("demand-response", { limit: 4 })).items : [];
  const triggers = [...open, ...recent.filter((each) => each.status === "cleared")].slice(0, 4);
  const zoneOf = await zonesOf(triggers, zone);
  return card(
    5,
    "Demand response",
    h("a", { href: address("dispatches") }, "Dispatches"),
    triggers.length
      ? eventList(triggers.map((each) => triggerItem(each, zoneOf(each))))
      : empty("No group has had a trigger."),
    triggers.length === 1 && (await chartOfTrigger(triggers[0])),
  );
}

// It takes the room that a short list leaves.
async function chartOfTrigger(trigger) {
  return groupChart(await get("groups/-", { id: trigger.group }), 1, [trigger], 190);
}

// Backquotes in the advice mark commands.
const findings = (all, zone) =>
  h(
    "div.findings",
    { hidden: !all.length },
    all.map(({ level, message, advice }) =>
      h(
        `p.${LEVEL_TONES[level]}`,
        h("b", inLocalTime(message, zone)),
        " ",
        advice.split("`").map((part, index) => (index % 2 ? h("code", part) : part)),
      ),
    ),
  );

function figures(fleet) {
  const { accuracy, open_anomalies: kinds, lag_messages: lag } = fleet;
  const delay = largest(fleet.workers.map((each) => each.delay_seconds ?? -1));
  const open = Object.entries(fleet.open_by_severity).filter(([, total]) => total);
  const gain = accuracy?.mean7_error ? 1 - accuracy.error / accuracy.mean7_error : null;
  const even = Math.abs(gain) < 0.0005;
  return tiles(
    {
      label: "Readings a second",
      value: number(fleet.readings_per_second),
      detail: `${plural(sum(fleet.activity.forecasts), "forecast")} in the last hour`,
    },
    {
      label: "Lag, in messages",
      value: lag.ingest == null ? "–" : count(lag.ingest),
      detail:
        lag.ingest == null
          ? "No ingest worker runs"
          : delay < 0
            ? lastArrival(fleet.activity)
            : `Stored after ${duration(delay)}`,
    },
    {
      label: "Error against the 7-day mean",
      value:
        gain == null ? "–" : even ? "the same" : `${percent(Math.abs(gain), 1)} ${gain < 0 ? "more" : "less"}`,
      tone: even ? null : gain < 0 ? "warn" : "good",
      detail: accuracy ? `${percent(accuracy.coverage)} of loads in the 80% band` : NOT_SCORED,
    },
    {
      label: "Open anomalies",
      value: count(sum(Object.values(kinds))),
      tone: fleet.open_by_severity.critical ? "bad" : null,
      detail: open.map(([severity, total]) => `${count(total)} ${severity}`).join(", ") || "None is open",
      href: address("anomalies"),
    },
    {
      label: "Open triggers",
      value: count(fleet.open_triggers),
      tone: fleet.active_triggers ? "bad" : fleet.open_triggers ? "warn" : null,
      detail: `Of ${plural(fleet.groups, "group")}`,
      href: address("groups"),
    },
  );
}

function lastArrival({ readings, step_seconds: seconds }) {
  const steps = readings.toReversed().findIndex(Boolean);
  return steps < 0 ? "No reading in the last hour" : `Last reading ${duration((steps + 1) * seconds)} ago`;
}

function activityChart({ start, step_seconds: seconds, readings }, zone) {
  const all = pointsOf(Date.parse(start), 1000 * seconds, readings, 1 / seconds);
  const points = all.slice(Math.min(Math.max(0, readings.findIndex(Boolean)), all.length - LEAST_STEPS));
  const x = {
    from: points[0].from,
    to: points.at(-1).to,
    zone,
    heading: (point) => time(point.from, zone, "seconds"),
  };
  return chart({
    title: "Readings a second",
    x,
    series: [{ label: "Readings a second", shape: "bars", tone: "accent", points }],
    height: 200,
  });
}

function accuracyChart(days) {
  if (!days.length) return empty(`${NOT_SCORED}.`);
  const points = (field) =>
    days.flatMap((each) => pointsOf(Date.parse(each.day) - DAY / 2, DAY, [each[field]]));
  const series = [
    { label: "Seven-day mean", shape: "line", tone: "quiet", points: points("mean7_error") },
    { label: "Forecast", shape: "line", tone: "accent", points: points("error") },
  ];
  const [first, last] = [series[0].points[0], series[0].points.at(-1)];
  const heading = (point) => time(point.to - DAY / 2, "UTC", "day");
  const x = {
    from: Math.max(first.from, last.to - 35 * DAY),
    to: last.to,
    zone: "UTC",
    leastStep: DAY,
    heading,
  };
  return chart({
    title: "Day-ahead error",
    x,
    series,
    tick: percent,
    value: (share) => percent(share, 1),
    height: 180,
  });
}

function workers(all, zone) {
  const state = ({ problems, joining }) =>
    Object.keys(problems).length
      ? badge("bad", "waiting")
      : joining.length
        ? badge("warn", "joining")
        : badge("good", "ready");
  return table(
    ["Worker", "Roles", "Model?", "Since?", ">Readings a second?", ">Lag?", ">State"],
    all.map((each) => [
      named(each.name),
      each.roles.join(", "),
      each.roles.includes("forecast") && each.model,
      time(each.started, zone),
      each.roles.includes("ingest") && number(each.readings_per_second),
      each.lag_messages.ingest != null && count(each.lag_messages.ingest),
      state(each),
    ]),
  );
}
