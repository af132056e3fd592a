import { STEP } from './describe-interface.js';

/** No list stands for every value. */
function lacking(wanted, offered) {
  if (!offered) return [];
  if (!wanted) return ['any other value'];
  return wanted.filter((value) => !offered.includes(value));
}

const withIntegers = (types) => (types?.includes('number') ? [...types, 'integer'] : types);

/** What `sender` may send and `receiver` would refuse. */
function* refusals(sender, receiver) {
  yield* lacking(sender.types, withIntegers(receiver.types));
  yield* lacking(sender.values, receiver.values);
  if (receiver.required && !sender.required) yield 'its absence';
  if (receiver.least > (sender.least ?? -Infinity)) yield `less than ${receiver.least}`;
  if (receiver.most < (sender.most ?? Infinity)) yield `more than ${receiver.most}`;
}

/** Says, a line for each, how a list of `describeInterface` would fail someone who relies on an earlier one. */
export function* breakingChanges(released, present) {
  for (const path of Object.keys({ ...released, ...present })) {
    const [before, now, steps] = [released[path], present[path], path.split(STEP)];
    const parent = steps.slice(0, -1).join(STEP);
    const isReply = steps[1] === 'reply';
    if (!now) {
      if (!parent || present[parent]) yield `${path} is gone`;
    } else if (!before) {
      if (!isReply && now.required && released[parent]) yield `${path} is new and required`;
      if (isReply && released[parent]?.strict)
        yield `${path} is new, and released clients refuse unknown fields there`;
    } else {
      for (const fact of ['name', 'access', 'status'])
        if (before[fact] !== now[fact])
          yield `${path} has the ${fact} ${now[fact]} in place of ${before[fact]}`;
      if (isReply) {
        for (const refused of refusals(now, before)) yield `${path}: released clients refuse ${refused}`;
        for (const value of lacking(before.values ?? [], now.values))
          yield `${path} has lost the value ${value}`;
      } else {
        for (const refused of refusals(before, now)) yield `${path} no longer allows ${refused}`;
        if (now.strict && !before.strict) yield `${path} no longer allows unknown fields`;
      }
    }
  }
}
