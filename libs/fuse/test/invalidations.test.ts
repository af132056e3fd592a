import { expect, test, vi } from 'vitest';
import { Invalidations, rangesBetween } from '../src/invalidations.js';

test('the ranges between others leave out exactly those', () => {
  const others = [
    [30, 40],
    [0, 12],
    [20, 35],
    [22, 24],
    [90, 99],
  ];
  expect(rangesBetween([10, 50], others)).toEqual([
    [12, 20],
    [40, 50],
  ]);
  expect(rangesBetween([0, Infinity], [[5, 6]])).toEqual([
    [0, 5],
    [6, Infinity],
  ]);
  expect(rangesBetween([5, 6], [[0, 9]])).toEqual([]);
});

test('a drop goes round a read that began to wait ahead of it, and only one is ever left behind', async () => {
  // Each of the files 1 and 2 gets a waiting read just as its drop begins. As in the kernel, that blocks the drop.
  const reads = new Map();
  const dropped = [];
  const send = async (inode, [start, end]) => {
    if (inode <= 2 && !reads.has(inode)) await new Promise((answer) => reads.set(inode, answer));
    else dropped.push([inode, start, end]);
  };
  const invalidations = new Invalidations(send, (inode) => (reads.has(inode) ? [[10, 20]] : []));
  await invalidations.dropAroundWaitingReads(1);
  await invalidations.dropAroundWaitingReads(3);
  expect(dropped).toEqual([
    [1, 0, 10],
    [1, 20, Infinity],
    [3, 0, Infinity],
  ]);

  vi.useFakeTimers();
  try {
    const second = invalidations.dropAroundWaitingReads(2);
    await vi.advanceTimersByTimeAsync(1000);
    expect(dropped).toHaveLength(3);
    reads.get(1)();
    await vi.advanceTimersByTimeAsync(1000);
    await second;
    expect(dropped.slice(3)).toEqual([
      [2, 0, 10],
      [2, 20, Infinity],
    ]);
  } finally {
    vi.useRealTimers();
  }
});
