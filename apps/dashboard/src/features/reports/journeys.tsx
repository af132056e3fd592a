import { journeyMeaning } from '@keypad/audit-model/schemas';
import type { ReportSummary } from '@keypad/protocol';
import { Fragment } from 'react';
import { DeviceById } from '@/features/devices/device-by-id';
import { count } from '@/lib/text';
import { Card } from '@/ui/page';
import { FilePath, Time } from '@/ui/text';

/** The journeys whose files count as exposed. */
export function Journeys({ report }: { report: ReportSummary }) {
  const { journeys = [], summary } = report;
  const total = summary.journeys ?? 0;
  if (total === 0) return null;
  return (
    <Card
      title={count(total, 'journey')}
      note="Folders that were taken offline keep their keys in memory, through sleep and the screen lock."
      flush
    >
      <ul className="list">
        {journeys.map((journey) => (
          <li key={journey.volumeId + journey.journeyId + journey.startedAt}>
            <div>
              <DeviceById deviceId={journey.deviceId} /> took{' '}
              {journey.paths.map((path, index) => (
                <Fragment key={index}>
                  {index > 0 && ', '}
                  {path === null ? 'something with no registered name' : <FilePath path={path} />}
                </Fragment>
              ))}
              <p className="hint">
                From <Time at={journey.startedAt} /> until <Time at={journey.endsAt} />.{' '}
                {journeyMeaning(journey, report)}
              </p>
            </div>
          </li>
        ))}
        {total > journeys.length && (
          <li>The files of {count(total - journeys.length, 'more journey')} are listed too.</li>
        )}
      </ul>
    </Card>
  );
}
