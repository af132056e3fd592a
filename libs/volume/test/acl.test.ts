import { constants } from 'node:fs';
import { expect, test } from 'vitest';
import { ACCESS_ACL, DEFAULT_ACL, encodeAcl } from '../src/acl.js';
import { failsWith, newVolume } from './fixture.js';

const [OWNER, USER, GROUP, MASK, OTHERS] = [1, 2, 4, 16, 32];
const entries = (...tags) => tags.map((tag, id) => ({ tag, permissions: 6, id }));
const bytesOf = (acl) => Buffer.from(encodeAcl(acl), 'latin1');
const withUsers = (count) => entries(OWNER, ...Array(count).fill(USER), GROUP, MASK, OTHERS);

// Linux checks a list before a mount sees it. These can come from elsewhere, as through `protect`.
test.each([
  ['no bytes', Buffer.alloc(0), 'EINVAL'],
  ['half an entry', bytesOf(withUsers(1)).subarray(0, -4), 'EINVAL'],
  ['another version', bytesOf(withUsers(1)).fill(3, 0, 1), 'EINVAL'],
  ['a named user and no mask', bytesOf(entries(OWNER, USER, GROUP, OTHERS)), 'EINVAL'],
  ['entries out of order', bytesOf(entries(GROUP, OWNER, OTHERS)), 'EINVAL'],
  ['an unknown tag', bytesOf(entries(OWNER, GROUP, OTHERS, 64)), 'EINVAL'],
  ['an unknown permission', bytesOf(withUsers(1)).fill(8, 6, 7), 'EINVAL'],
  ['more than the smallest page holds', bytesOf(withUsers(508)), 'ENOSPC'],
])('a list with %s is refused', async (_, value, code) => {
  const it = await newVolume();
  const node = await it.file('file', '');
  expect(() => it.volume.xattrs.set(node, Buffer.from(ACCESS_ACL), value)).toThrow(
    expect.objectContaining(failsWith(code)),
  );
  expect([node.header.mode & 0o777, it.volume.xattrs.names(node)]).toEqual([0o644, []]);
});

test('the longest list is inherited by every kind of node but a link, and the name log hears nothing of it', async () => {
  const it = await newVolume();
  const folder = await it.make('folder', constants.S_IFDIR);
  it.volume.xattrs.set(folder, Buffer.from(DEFAULT_ACL), bytesOf(withUsers(507)));
  for (const type of ['S_IFREG', 'S_IFDIR', 'S_IFIFO']) await it.make(type, constants[type], folder);
  await it.make('S_IFLNK', constants.S_IFLNK, folder, Buffer.from('target'));
  await it.reopen();
  const lists = it.volume.directories
    .list(it.find('folder'))
    .map(({ name, node }) => [String(name), it.volume.xattrs.names(node).map(String).sort()]);
  expect(Object.fromEntries(lists)).toEqual({
    S_IFREG: [ACCESS_ACL],
    S_IFDIR: [ACCESS_ACL, DEFAULT_ACL],
    S_IFIFO: [ACCESS_ACL],
    S_IFLNK: [],
  });
  expect(it.keys.names.filter(({ op }) => op === 'attribute')).toEqual([]);
});
