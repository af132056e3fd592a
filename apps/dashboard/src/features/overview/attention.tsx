import { SILENT_DAYS, type Overview } from '@keypad/protocol';
import { CircleAlert, CircleCheck, TriangleAlert } from 'lucide-react';
import Link from 'next/link';
import type { ReactNode } from 'react';
import { deviceHref, incidentHref } from '@/lib/links';
import { count } from '@/lib/text';
import { Card } from '@/ui/page';
import { Empty } from '@/ui/states';
import { Name, Time } from '@/ui/text';

interface Concern {
  href: string;
  title: ReactNode;
  detail: ReactNode;
  isUrgent?: boolean;
}

function concernsIn({
  devices,
  openIncidents,
  revokedButAsking,
  adminsWithoutSecondFactor,
  openAlarms,
}: Overview): Concern[] {
  const some = (
    total: number,
    noun: string,
    [one, many]: [string, string],
    rest: string,
    href: string,
    detail: string,
  ) =>
    total === 0 ? [] : [{ href, detail, title: `${count(total, noun)} ${total === 1 ? one : many} ${rest}` }];
  return [
    ...some(
      openAlarms,
      'alarm',
      ['is', 'are'],
      'open',
      '/alarms',
      'Report the device lost, or acknowledge the alarm.',
    ).map((concern) => ({ ...concern, isUrgent: true })),
    ...some(
      devices.suspended,
      'device',
      ['is', 'are'],
      'suspended',
      '/devices?state=suspended',
      'No file opens on it until it is readmitted.',
    ),
    ...revokedButAsking.map(({ deviceId, incidentId, name, address, lastAt }) => ({
      isUrgent: true,
      href: incidentId ? incidentHref(incidentId) : deviceHref(deviceId),
      title: (
        <>
          <Name>{name}</Name> is revoked, and asked for keys
        </>
      ),
      detail: (
        <>
          Last refused at <Time at={lastAt} />, from <code>{address}</code>.
        </>
      ),
    })),
    ...openIncidents.items
      .filter(({ lostAt }) => lostAt === null)
      .map(({ incidentId, deviceName }) => ({
        isUrgent: true,
        href: incidentHref(incidentId),
        title: (
          <>
            <Name>{deviceName}</Name> has no time of loss
          </>
        ),
        detail: 'There is no report until someone says when the owner last had it.',
      })),
    ...some(
      devices.silent,
      'device',
      ['has', 'have'],
      `been silent for ${SILENT_DAYS} days`,
      '/devices?contact=silent',
      'A silent device may be on a shelf, or lost without a report.',
    ),
    ...some(
      devices.protectsNothing,
      'device',
      ['protects', 'protect'],
      'nothing',
      '/devices?protects=nothing',
      'Enrolled, but with no volume. If one is lost, Keypad can say nothing about its files.',
    ),
    ...some(
      devices.unprotected,
      'device',
      ['is', 'are'],
      'not yet protected',
      '/devices?state=unprotected',
      'In the inventory, but no machine has enrolled with the serial.',
    ),
    ...some(
      devices.sharesSerial,
      'device',
      ['shares', 'share'],
      'a serial',
      '/devices?sharesSerial=true&sort=serial',
      'A machine was reinstalled or cloned. Each enrollment stands alone.',
    ),
    ...some(
      adminsWithoutSecondFactor,
      'administrator',
      ['signs', 'sign'],
      'in by password alone',
      '/users',
      'One stolen password could restore a stolen device. Turn on two-step sign-in.',
    ),
  ];
}

export function Attention({ overview }: { overview: Overview }) {
  const concerns = concernsIn(overview);
  return (
    <Card title="Needs attention" flush>
      {concerns.length === 0 && <Empty icon={CircleCheck} title="Nothing needs attention" />}
      <ul className="list concerns">
        {concerns.map(({ href, title, detail, isUrgent }, index) => (
          <li key={index}>
            {isUrgent ? (
              <CircleAlert className="toned danger" role="img" aria-label="Urgent" />
            ) : (
              <TriangleAlert className="toned warning" />
            )}
            <div>
              <Link className="plain" href={href}>
                {title}
              </Link>
              <p className="hint">{detail}</p>
            </div>
          </li>
        ))}
      </ul>
    </Card>
  );
}
