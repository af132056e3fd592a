import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { ROOT } from '../support/processes.js';
import { breakingChanges } from './breaking-changes.js';
import { describeInterface, describeSchema, LISTS } from './describe-interface.js';
import { RELEASES } from './releases.js';

/** Only a client that asks with `notices=include` is sent these kinds, as test/service/notices.test.ts checks. */
const ONLY_ON_REQUEST =
  /^\w+ \/v1\/alarms\S* > reply .* kind: released clients refuse (restore|readmission|later-loss|vouching)$/;

test.each(Object.keys(LISTS))('the %s of every release still work as they did', async (list) => {
  const present = await describeInterface(ROOT.slice(0, -1), list);
  expect(RELEASES).not.toEqual([]);
  for (const { name, folder } of RELEASES) {
    const released = JSON.parse(readFileSync(`${folder}/${list}.json`, 'utf8'));
    const changes = [...breakingChanges(released, present)].filter((change) => !ONLY_ON_REQUEST.test(change));
    expect(changes.map((change) => `Since ${name}, ${change}`)).toEqual([]);
  }
});

describe('the comparison', () => {
  const [text, ab, abc] = [z.string(), z.enum(['a', 'b']), z.enum(['a', 'b', 'c'])];
  const variant = (kind, fields = {}) => z.object({ kind: z.literal(kind), ...fields });
  const union = (...variants) => z.discriminatedUnion('kind', variants);
  const [two, three] = [
    union(variant('a'), variant('b')),
    union(variant('c', { y: text }), variant('a'), variant('b')),
  ];

  test.each([
    ['body', 'a field that is dropped', { x: text }, {}, 'x is gone'],
    ['body', 'a new required field', {}, { x: text }, 'x is new and required'],
    ['body', 'a field that becomes required', { x: text.optional() }, { x: text }, 'its absence'],
    ['body', 'an enum that shrinks', { x: abc }, { x: ab }, 'no longer allows c'],
    ['body', 'text that becomes an enum', { x: text }, { x: ab }, 'any other value'],
    ['body', 'a lower limit', { x: text.max(9) }, { x: text.max(8) }, 'more than 8'],
    ['reply', 'a field that is dropped', { x: z.object({ y: text }) }, {}, 'x is gone'],
    ['reply', 'a field that becomes optional', { x: text }, { x: text.optional() }, 'its absence'],
    ['reply', 'a field that becomes nullable', { x: text }, { x: text.nullable() }, 'refuse null'],
    ['reply', 'an enum that grows', { x: ab.nullable().array() }, { x: abc.nullable().array() }, 'refuse c'],
    ['reply', 'an enum that shrinks', { x: abc }, { x: ab }, 'lost the value c'],
    ['reply', 'a new key of a record', { x: z.record(ab, text) }, { x: z.record(abc, text) }, 'refuse c'],
    ['reply', 'a new variant', { x: two }, { x: three }, 'refuse c'],
    [
      'reply',
      'a strict object that grows',
      { x: z.strictObject({}) },
      { x: z.strictObject({ y: text }) },
      'unknown',
    ],
    ['body', 'a new optional object', {}, { x: z.object({ y: text }).optional() }, undefined],
    ['body', 'a new variant or value', { x: two, y: ab }, { x: three, y: abc }, undefined],
    ['reply', 'a new field', {}, { x: abc }, undefined],
  ])('in a %s judges %s', (part, _, before, now, complaint) => {
    const list = (fields) =>
      Object.fromEntries(
        describeSchema(`POST / > ${part}`, z.toJSONSchema(z.object(fields), { io: 'input' })),
      );
    expect([...breakingChanges(list(before), list(now))]).toEqual(
      complaint ? [expect.stringContaining(complaint)] : [],
    );
  });
});
