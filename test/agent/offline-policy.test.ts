import { expect, test } from 'vitest';
import { codeOf, scratch, service } from '../support/fixtures.js';
import { Machine } from '../support/machine.js';
import { RawDevice } from '../support/raw-device.js';

const LABELS = ['HR', 'Legal, privileged', 'Health'].map((name) => ({ name, patterns: ['*.x'] }));

test('an administrator sets the policy for work offline, and no exclusion is lifted by a change of labels', async () => {
  const tenant = await service.newTenant();
  const { api } = tenant;
  const { deviceId } = await RawDevice.enroll(tenant, { name: 'traveller' });
  const admin = new Machine(scratch(), tenant);
  const set = (...flags) => admin.keypad('admin', 'policy', 'set', ...flags);
  const keepOnly = (...labels) => api.setLabels({ body: { labels } });
  await keepOnly(...LABELS);

  await set('--offline-writing', 'off', '--journey', '8h', '--journey-excludes', 'HR, Legal\\, privileged');
  expect(await api.getPolicy()).toMatchObject({
    offlineWriting: 'off',
    journeyMs: 8 * 3_600_000,
    journeyExcludes: ['HR', 'Legal, privileged'],
  });
  expect(await set('--device', deviceId, '--journey', 'off', '--journey-excludes', 'Health')).toMatch(
    /Offline writing +off\nLongest journey +off \(this device only\)\nJourney excludes +Health \(this device only\)/,
  );

  await expect(set('--journey-excludes', 'hr')).rejects.toThrow(/no label called "hr"[^]*"HR"/);
  expect(await codeOf(api.setDevicePolicy({ params: { deviceId }, body: { journeyExcludes: ['x'] } }))).toBe(
    'invalid-request',
  );
  const [hr, legal, health] = LABELS;
  await expect(keepOnly({ ...hr, name: 'People' }, legal, health)).rejects.toThrow(
    /"HR" cannot be removed or renamed.*organisation/,
  );
  await expect(keepOnly(hr, legal)).rejects.toThrow(/"Health" cannot be removed.*"traveller"/);

  expect(await set('--journey-excludes', '')).toMatch(/Journey excludes +nothing/);
  expect(await codeOf(keepOnly(health))).toBe('accepted');
});
