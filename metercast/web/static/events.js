// Flags, incidents and triggers as items of a list. Each has its times in its own meter's or group's zone.

import { acknowledgeButton } from "./actions.js";
import { getIfAny } from "./api.js";
import { h, named } from "./dom.js";
import { duration, energy, inLocalTime, MINUTE, power, span, time } from "./format.js";
import { badge, groupLink, groupName, meterLink } from "./parts.js";

const SEVERITY_TONES = { critical: "bad", warning: "warn", info: "info" };
const TRIGGER_TONES = { active: "bad", planned: "warn", cleared: "quiet" };
const INCIDENT_TONES = { outage: "bad", not_reporting: "bad", high: "warn", low: "warn" };
const WHY_CLEARED = {
  window_passed: "Its time went by with no overload.",
  forecast_fell: "The forecast fell.",
  limit_changed: "The limit was changed.",
};
const zones = new Map();

// A function from the group of any of these to its zone.
export async function zonesOf(items, fallback) {
  const old = ({ group }) => group && !(Date.now() - zones.get(group)?.at < MINUTE);
  const ask = async (id) =>
    zones.set(id, { zone: (await getIfAny("groups/-", { id }))?.timezone, at: Date.now() });
  await Promise.all([...new Set(items.filter(old).map((each) => each.group))].map(ask));
  return ({ group }) => zones.get(group)?.zone ?? fallback;
}

export const eventList = (...items) => h("ul.events", items);

export const eventItem = (heading, when, text, ...more) =>
  h("li", h("div.line", heading, h("time", when)), h("div.body", h("p", text), more));

// `now` is fleet time, by which an open episode has its present age.
function episodeItem(episode, heading, subject, zone, now) {
  const { start, end, acknowledgement: seen } = episode;
  const seconds = (Date.parse(now) - Date.parse(start)) / 1000;
  const age = !end && seconds > 0 ? `, ${duration(seconds)} so far` : "";
  const item = eventItem(
    heading,
    span(start, end, zone) + age,
    inLocalTime(episode.message, zone),
    acknowledgeButton(episode, subject),
  );
  if (seen) item.append(h("p.note", h("b", `Acknowledged ${time(seen.at, zone)}`), h("bdi", seen.note)));
  return item;
}

export const kindBadge = (anomaly) =>
  badge(anomaly.status === "open" ? SEVERITY_TONES[anomaly.severity] : "quiet", anomaly.kind);

export function anomalyItem(anomaly, zone, now, withMeter = true) {
  const { meter_id: id, severity, impact_kwh: impact, incident, end } = anomaly;
  const facts = [
    severity,
    impact && energy(impact) + (end ? "" : " when flagged"),
    incident && "in an incident",
  ];
  const heading = [
    kindBadge(anomaly),
    withMeter && meterLink(id),
    h("small", facts.filter(Boolean).join(", ")),
  ];
  return episodeItem(anomaly, heading, () => named(id), zone, now);
}

export const anomalyItems = (page, fallback, now) =>
  page.items.map((each) => anomalyItem(each, page.meters[each.meter_id]?.timezone ?? fallback, now));

export function incidentItem(incident, zone, now) {
  const tone = incident.end ? "quiet" : INCIDENT_TONES[incident.kind];
  const heading = [badge(tone, incident.kind.replace("_", " ")), groupLink(incident.group)];
  return episodeItem(incident, heading, () => groupName(incident.group), zone, now);
}

export const triggerBadge = (status) => status && badge(TRIGGER_TONES[status], status);

export function triggerText({ status, reason, expected_kw, limit_kw, reduce_kw, more_kw }) {
  const against = `${power(expected_kw)} against a limit of ${power(limit_kw)}`;
  if (reason === "load_fell") return `It peaked at ${against}.`;
  if (status === "cleared") return `${against}. ${WHY_CLEARED[reason] ?? ""}`;
  const more = more_kw < 0.98 * reduce_kw ? " more" : "";
  const need = more_kw ? `Shed ${power(more_kw)}${more}` : `Keep ${power(reduce_kw)} off`;
  return `${status === "active" ? "Overload, with a" : "Expected: a"} peak of ${against}. ${need}.`;
}

export const triggerSpan = ({ start, end, status }, zone) => span(start, status !== "active" && end, zone);

export const triggerItem = (trigger, zone) =>
  eventItem(
    [triggerBadge(trigger.status), groupLink(trigger.group)],
    triggerSpan(trigger, zone),
    triggerText(trigger),
  );
