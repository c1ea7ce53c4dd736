// A group's demand response: its open trigger with whom to call, and how past ones went.

import { dispatchButton } from "./actions.js";
import { dispatchBadge, dispatchLink } from "./dispatches.js";
import { h } from "./dom.js";
import { eventItem, eventList, triggerBadge, triggerSpan, triggerText } from "./events.js";
import { count, energy, percent, plural, power } from "./format.js";
import { card, empty, meterLink, table } from "./parts.js";

const CANDIDATES = 10;
const EPISODES = 8;

export function triggersCard(group, episodes) {
  const [newest, ...earlier] = episodes.slice(0, EPISODES);
  if (!newest)
    return card(
      12,
      "Demand response",
      null,
      empty(group.limit_kw ? "It has had no trigger." : "It gets triggers once it has a limit."),
    );
  const { candidates, call, firm_kw: firm, status, more_kw: more } = newest.trigger;
  const rows = candidates
    .slice(0, CANDIDATES)
    .map((each) => [
      meterLink(each.meter_id),
      power(each.kw),
      percent(each.probability),
      percent(each.answer_rate),
    ]);
  const whom = call ? `The first ${count(call)} give` : "All of them together give only";
  return card(
    12,
    "Demand response",
    status !== "cleared" && dispatchButton(newest, group.timezone),
    eventList(episodeItem(newest, group)),
    rows.length > 0 && [
      table(["Best meters to call", ">Could shed", ">Likely on", ">Sheds when called?"], rows),
      more > 0 && h("p.remark", `${whom} ${power(firm)}, nine times in ten.`),
    ],
    eventList(earlier.map((each) => episodeItem(each, group))),
  );
}

function episodeItem({ trigger, was_active: wasActive, peak_kw: peak, over_kwh: over, dispatches }, group) {
  const read = wasActive && peak != null;
  const lower = power(peak) === power(trigger.expected_kw) ? "" : `up to ${power(peak)}, and `;
  const outcome = read ? ` The meters read ${lower}${energy(over)} over the limit.` : "";
  const unanswered = wasActive && dispatches.every((each) => each.status === "cancelled") ? " Nothing was dispatched." : "";
  const item = eventItem(
    triggerBadge(trigger.status),
    triggerSpan(trigger, group.timezone),
    triggerText(trigger) + outcome + unanswered,
  );
  item.append(...dispatches.map((each) => answer(each, group)));
  return item;
}

function answer(dispatch, group) {
  const shed = dispatch.status === "settled" && dispatch.settlement.shed_kwh;
  const called = plural(dispatch.meters, "meter");
  return h(
    "p.answer",
    dispatchBadge(dispatch),
    dispatchLink(dispatch, group.group),
    typeof shed === "number"
      ? `${count(dispatch.settlement.meters_reporting)} of ${called} shed ${energy(shed)}`
      : `${called} called`,
  );
}
