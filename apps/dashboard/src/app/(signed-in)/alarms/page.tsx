'use client';
import { BellOff } from 'lucide-react';
import { KEEP_ROWS, LIVE_MS, useApi } from '@/api/queries';
import { AlarmActions, isNotice } from '@/features/alarms/alarm-actions';
import { UnlessActive } from '@/features/devices/state-badges';
import { useUrlState } from '@/lib/use-url-state';
import { ViewSwitch } from '@/ui/filters';
import { DeviceLink } from '@/ui/links';
import { Card, Page } from '@/ui/page';
import { Empty } from '@/ui/states';
import { PagedTable } from '@/ui/table';
import { Badge, Name, None, Time } from '@/ui/text';

export default function AlarmsPage() {
  const url = useUrlState();
  const state = url.oneOf('state', ['acknowledged']) ?? 'open';
  const paging = url.paging();
  const alarms = useApi(
    'listAlarms',
    { query: { state, notices: 'include', ...paging.query } },
    { ...KEEP_ROWS, refetchInterval: LIVE_MS },
  );
  return (
    <Page
      title="Alarms"
      lead="Signs that a device may be in the wrong hands, or that a log is not whole, and notices of decisions that a thief would like to make."
    >
      <Card flush>
        <ViewSwitch
          label="State"
          look="tabs"
          options={[
            ['', 'Open'],
            ['acknowledged', 'Acknowledged'],
          ]}
          value={state === 'open' ? '' : state}
          onChange={(chosen) => url.set({ state: chosen })}
        />
        <PagedTable
          label="Alarms"
          query={alarms}
          paging={paging}
          rowKey={(alarm) => alarm.alarmId}
          empty={
            <Empty icon={BellOff} title={`No ${state} alarms`}>
              The alarm rules say what raises one, and where it is sent.
            </Empty>
          }
          columns={[
            {
              title: 'Alarm',
              kind: 'wide',
              cell: ({ kind, summary, at, acknowledgedBy }) => (
                <>
                  {isNotice(kind) && <Badge label="Notice" tone="info" />}{' '}
                  <strong>
                    <Name>{summary}</Name>
                  </strong>
                  <p className="hint">
                    <Time at={at} />
                    {acknowledgedBy && (
                      <>
                        , acknowledged by <Name>{acknowledgedBy}</Name>
                      </>
                    )}
                  </p>
                </>
              ),
            },
            {
              title: 'Device',
              cell: ({ device }) =>
                device ? (
                  <>
                    <DeviceLink {...device} />
                    <p>
                      <UnlessActive state={device.state} />
                    </p>
                  </>
                ) : (
                  <None />
                ),
            },
            { title: 'Respond', kind: 'wide', cell: (alarm) => <AlarmActions alarm={alarm} /> },
          ]}
        />
      </Card>
    </Page>
  );
}
