// A group's schedules: the newest with its and those of past days against what happened.

import { download, getIfAny } from "./api.js";
import { chart, pointsOf } from "./chart.js";
import { h } from "./dom.js";
import { count, energy, largest, MINUTE, percent, plural, power, sum, time } from "./format.js";
import { card, csvButton, empty, facts, table } from "./parts.js";

const PAST_DAYS = 14;
const PLOTTED_DAYS = 7;
const PLOTTED_DAYS_ON_PHONE = 3;

export async function scheduleCards(group) {
  const found = await getIfAny("groups/-/schedules", { id: group.group, limit: PAST_DAYS });
  const [newest, ...earlier] = found?.items ?? [];
  if (!newest) {
    const why = `It has issued none yet. It does so each day at ${group.issue_times.join(", ")}.`;
    return group.issue_times.length > 0 && card(12, "Schedule", null, empty(why));
  }
  const past = [newest, ...earlier].filter((each) => each.actual_kwh.some((kwh) => kwh != null));
  return [newestCard(group, newest), past.length > 0 && pastCard(group, past)];
}

function newestCard({ group: id, timezone: zone }, day) {
  const button = (text, parameters) => {
    const name = `schedule-${day.day}-${parameters.day ? parameters.unit : "week"}`;
    return csvButton("groups/-/schedule", { id, as_of: day.issued_at, ...parameters }, name, text);
  };
  const peak = largest(day.kwh);
  const peakAt = Date.parse(day.start) + day.kwh.indexOf(peak) * day.interval_minutes * MINUTE;
  return card(
    12,
    `Schedule for ${time(day.start, zone, "day")}, kW`,
    h(
      "div.choices",
      button("CSV in kWh", { day: day.day, unit: "kwh" }),
      button("CSV in MW", { day: day.day, unit: "mw" }),
      button("All 7 days", {}),
    ),
    facts([
      ["Issued", time(day.issued_at, zone)],
      ["Energy", energy(sum(day.kwh))],
      [`Peak, at ${time(peakAt, zone, "until")}`, power((peak * 60) / day.interval_minutes)],
      ["Covers", `${plural(day.meters, "meter")}, ${count(day.meters_estimated)} estimated`],
      ["Weather", day.weather ? "Used" : "None, or only in part"],
    ]),
    daysChart("The newest schedule", [day], zone),
  );
}

function pastCard({ group: id, timezone: zone }, days) {
  const plotted = matchMedia("(max-width: 600px)").matches ? PLOTTED_DAYS_ON_PHONE : PLOTTED_DAYS;
  const rows = days.map((day) => {
    const actual = day.actual_kwh.filter((kwh) => kwh != null);
    const whole = actual.length === day.kwh.length;
    return [
      `${time(day.start, zone, "day")}${whole ? "" : ", in part"}`,
      energy(sum(day.kwh.filter((_, index) => day.actual_kwh[index] != null))),
      energy(sum(actual)),
      day.error == null ? "-" : percent(day.error, 1),
      percent(day.coverage),
    ];
  });
  return card(
    12,
    "Past schedules against the load, kW",
    ["Each as issued the day before", csvButton("groups/-/schedules", { id }, "schedules")],
    daysChart("Past schedules against the load", days.slice(0, plotted).reverse(), zone),
    table(["Day", ">Scheduled", ">Actual", ">Error", ">In band?"], rows),
  );
}

function daysChart(title, days, zone) {
  const points = (name, highs) =>
    days.flatMap((day) => {
      const minutes = day.interval_minutes;
      return pointsOf(Date.parse(day.start), minutes * MINUTE, day[name], 60 / minutes, day[highs]);
    });
  const [scheduled, actual] = [points("kwh"), points("actual_kwh")];
  return chart({
    title,
    x: { from: scheduled[0].from, to: scheduled.at(-1).to, zone },
    series: [
      { label: "80% band", shape: "band", tone: "accent", points: points("p10", "p90") },
      { label: "Schedule", shape: days.length > 1 ? "line" : "steps", tone: "accent", points: scheduled },
      ...(actual.length ? [{ label: "Load", shape: "line", tone: "ink", points: actual }] : []),
    ],
    value: power,
    height: 230,
  });
}
