// The buttons that write: each opens its form.

import { write } from "./api.js";
import { h, named } from "./dom.js";
import { button, field, numberField, openForm } from "./form.js";
import { DAY, HOUR, instantOf, percent, power, wallClock } from "./format.js";

export function acknowledgeButton({ episode, acknowledgement }, subject) {
  const form = () => ({
    title: ["Acknowledge ", subject()],
    fields: h(
      "label",
      h("span", "Note"),
      h("textarea", { name: "note", rows: 3, maxlength: 2000 }, acknowledgement?.note),
    ),
    action: "Acknowledge",
    other: acknowledgement && "Take back",
    send: (values, pressed) =>
      pressed === "Acknowledge"
        ? write("POST", "acknowledgements", {}, { episode, note: values.get("note") })
        : write("DELETE", `acknowledgements/${episode}`),
  });
  return button(acknowledgement ? "Edit note" : "Acknowledge", () => openForm(form()));
}

export const limitButton = ({ group: id, limit_kw: limit }) =>
  button("Set limit", () =>
    openForm({
      title: ["Limit of ", named(id)],
      fields: [numberField("Limit, kW", "limit", limit), h("p", "Leave it empty for no limit.")],
      action: "Save",
      send: (values) => write("PATCH", "groups/-", { id }, { limit_kw: numberOf(values.get("limit")) }),
    }),
  );

const numberOf = (text) => (text === "" ? null : Number(text));
const namesOf = (text) => text.split(",").filter((each) => each.trim());
const textOf = (text) => text || null;
const METER_FIELDS = [
  ["group", "Group", textOf],
  ["class", "Class", textOf],
  ["virtual_groups", "Virtual groups, parted by commas", namesOf],
  ["capacity_kw", "Capacity, kW", numberOf],
  ["flexible_kw", "Can shed, kW", numberOf],
  ["timezone", "Time zone", textOf],
  ["country", "Country", textOf],
  ["station", "Weather station", textOf],
];

// Only what was changed is sent, so a default that is shown does not become the meter's own.
export function editButton(meter) {
  const before = (name) => String(meter[name] ?? "");
  const send = async (values) => {
    const changed = METER_FIELDS.filter(([name]) => values.get(name) !== before(name));
    if (!changed.length) throw new Error("nothing was changed");
    const changes = changed.map(([name, , read]) => [name, read(values.get(name))]);
    await write("PATCH", "meters/-", { id: meter.meter_id }, Object.fromEntries(changes));
  };
  const fields = () =>
    METER_FIELDS.map(([name, label, read]) =>
      read === numberOf
        ? numberField(label, name, before(name))
        : field(label, name, { value: before(name) }),
    );
  return button("Edit", () =>
    openForm({ title: ["Edit ", named(meter.meter_id)], fields: fields(), action: "Save", send }),
  );
}

// Readings lag, so a live trigger's window may be over while its overload goes on. A replay keeps its own time.
function windowOf(trigger) {
  const [start, decided, end] = [trigger.start, trigger.decided_at, trigger.end].map(Date.parse);
  const halfHour = Date.now() - (Date.now() % (HOUR / 2));
  const from = Math.max(start, decided, halfHour - end < DAY ? halfHour : 0);
  return [from, end > from ? end : from + HOUR].map((each) => new Date(each).toISOString());
}

export function dispatchButton({ trigger, dispatches }, zone) {
  const { group, episode, candidates, call } = trigger;
  const moment = (label, name, instant) =>
    field(`${label}, in ${zone}`, name, {
      type: "datetime-local",
      required: true,
      value: wallClock(instant, zone),
    });
  const candidate = ({ meter_id: id, kw, probability }, index) =>
    h(
      "label.check",
      h("input", { type: "checkbox", name: "meter", value: index, checked: index < (call ?? Infinity) }),
      named(id),
      h("small", `${power(kw)}, on ${percent(probability)} of the time`),
    );
  const send = async (values) => {
    const meters = values.getAll("meter").map((index) => candidates[index].meter_id);
    if (candidates.length && !meters.length) throw new Error("choose at least one meter");
    const [start, end] = ["start", "end"].map((name) => instantOf(values.get(name), zone));
    const whom = meters.length ? { meter_ids: meters } : { group };
    const order = { ...whom, start, end, episode, reduce_kw: numberOf(values.get("reduce")) };
    await write("PUT", "dispatches/-", { id: values.get("name") }, order);
  };
  const nameOf = (start) =>
    `${wallClock(start, zone).slice(0, 10)}-${episode.slice(0, 6)}-${dispatches.length + 1}`;
  const fields = ([start, end]) => [
    h("p", "This records the order, for its settlement. Your own system, or a connector, calls the meters."),
    field("Name", "name", { value: nameOf(start), required: true, maxlength: 128 }),
    moment("From", "start", start),
    moment("Until", "end", end),
    numberField("To shed, kW", "reduce", Number(trigger.more_kw.toPrecision(3))),
    candidates.length
      ? h("div.checks", candidates.map(candidate))
      : h(
          "label.check",
          h("input", { type: "checkbox", required: true }),
          "It has no candidates: call all its meters",
        ),
  ];
  const title = () => ["Dispatch for ", named(group)];
  const open = () =>
    openForm({ title: title(), fields: fields(windowOf(trigger)), action: "Dispatch", send });
  const answered = dispatches.some((each) => each.status !== "cancelled");
  return answered ? button("Dispatch more", open) : button("Dispatch", open, "main");
}

export const cancelButton = ({ dispatch_id: id }) =>
  button("Cancel dispatch", () =>
    openForm({
      title: ["Cancel ", named(id)],
      fields: h("p", "Its settlement is withdrawn, and its hours count as ordinary load again."),
      action: "Cancel dispatch",
      send: () => write("DELETE", "dispatches/-", { id }),
    }),
  );
