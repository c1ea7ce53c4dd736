// A group's load against its forecast and its limit.

import { getIfAny } from "./api.js";
import { chart, pointsOf } from "./chart.js";
import { DAY, MINUTE, percent, power } from "./format.js";
import { empty } from "./parts.js";
import { forecastSeries } from "./series.js";

// An interval with fewer meters than this share of the usual is only a part of the load.
const COMPLETE_SHARE = 0.9;

export async function groupChart(group, days, triggers, height, staleSeconds = 0) {
  if (!group?.start) return empty("No reading has been counted yet.");
  const [id, newest] = [group.group, Date.parse(group.start)];
  const [loads, forecast] = await Promise.all([
    getIfAny("groups/-/loads", { id, from: new Date(newest - days * DAY).toISOString() }),
    getIfAny("groups/-/forecast", { id }),
  ]);
  const items = loads?.items ?? [];
  const usual = items.map((each) => each.meters_reporting).sort((a, b) => a - b)[items.length >> 1];
  const points = (complete) =>
    items
      .filter((each) => each.meters_reporting >= COMPLETE_SHARE * usual === complete)
      .flatMap(({ start, kwh, interval_minutes: minutes }) =>
        pointsOf(Date.parse(start), minutes * MINUTE, [kwh], 60 / minutes),
      );
  const series = [
    {
      label: `Under ${percent(COMPLETE_SHARE)} reported`,
      shape: "bars",
      tone: "soft",
      points: points(false),
    },
    ...forecastSeries(forecast),
    { label: "Load", shape: "line", tone: "ink", points: points(true) },
    { label: "Estimate", shape: "steps", tone: "second", points: estimate(group.current) },
  ];
  const read = newest + group.interval_minutes * MINUTE;
  const now = staleSeconds ? Math.max(read, Date.parse(group.current.end) + 1000 * staleSeconds) : read;
  const gap = { from: read, to: now, tone: "quiet", label: "No readings" };
  const to = Math.max(Math.min(now, read + days * DAY), forecast ? Date.parse(forecast.start) + 2 * DAY : 0);
  return chart({
    title: "Load and forecast",
    x: { from: Date.parse(items[0]?.start ?? group.start), to, zone: group.timezone },
    series,
    spans: [...triggers.filter(wasCalled).map((each) => spanOf(each, read)), ...(now > read ? [gap] : [])],
    limit: group.limit_kw && { y: group.limit_kw, label: `Limit, ${power(group.limit_kw)}` },
    now,
    value: power,
    height,
  });
}

const estimate = (current) =>
  current && !current.complete
    ? [{ from: Date.parse(current.start), to: Date.parse(current.end), y: current.kw }]
    : [];

const wasCalled = ({ reason }) => reason !== "forecast_fell" && reason !== "limit_changed";

// An active trigger lasts until it is cleared, whenever it was expected to end.
const spanOf = ({ start, end, status }, now) => ({
  from: Date.parse(start),
  to: Math.max(Date.parse(end), status === "active" ? now : 0),
  tone: "warn",
  label: "Trigger",
});
