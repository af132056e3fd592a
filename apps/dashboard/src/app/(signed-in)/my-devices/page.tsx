'use client';
import { shownState, type Device } from '@keypad/protocol';
import { Laptop } from 'lucide-react';
import { api } from '@/api/client';
import { REFRESH_MS, useApi } from '@/api/queries';
import { useSession } from '@/api/session';
import { ReportLost } from '@/features/devices/report-lost';
import { StateBadge } from '@/features/devices/state-badges';
import { useUrlState } from '@/lib/use-url-state';
import { DialogButton } from '@/ui/dialog';
import { Form } from '@/ui/form';
import { Card, Page } from '@/ui/page';
import { Empty } from '@/ui/states';
import { PagedTable } from '@/ui/table';
import { Ago, Name } from '@/ui/text';
import { LossTimeField, readTime } from '@/ui/time-field';

function Actions({ device }: { device: Device }) {
  const report = (lostAt?: string) =>
    api.reportOwnDeviceLost({ params: { deviceId: device.deviceId }, body: { lostAt } });
  return (
    <>
      <ReportLost device={device} look="small" revoke={() => report()} setLostAt={report} />
      <DialogButton
        label="Give the time of loss"
        look="small"
        title="When did you last have it for certain?"
        hidden={device.state !== 'revoked'}
      >
        {(close) => (
          <Form
            submit="Save time of loss"
            done="Time of loss saved"
            send={(values) => report(readTime(values, 'lostAt'))}
            onDone={close}
            onCancel={close}
          >
            <LossTimeField />
            <p className="hint">
              You can move a time that was given before back, but only an administrator can move it forward.
            </p>
          </Form>
        )}
      </DialogButton>
    </>
  );
}

export default function MyDevicesPage() {
  const { user } = useSession();
  const paging = useUrlState().paging();
  const devices = useApi('listOwnDevices', { query: paging.query }, { refetchInterval: REFRESH_MS });
  return (
    <Page
      title="My devices"
      lead="If one goes missing, report it at once. An administrator can undo it if the device turns up."
      narrow
    >
      <Card flush>
        <PagedTable
          label="My devices"
          query={devices}
          paging={paging}
          rowKey={(device) => device.deviceId}
          empty={
            <Empty icon={Laptop} title="No device is listed as yours">
              A device appears here when an administrator makes <Name>{user.email}</Name> its owner.
            </Empty>
          }
          columns={[
            {
              title: 'Name',
              cell: (device) => (
                <strong>
                  <Name>{device.name}</Name>
                </strong>
              ),
            },
            {
              title: 'State',
              cell: (device) => (
                <>
                  <StateBadge device={device} />
                  {shownState(device) === 'no-volume' && (
                    <p className="hint">
                      It has no volume. On it, run <code>keypad protect FOLDER</code>.
                    </p>
                  )}
                </>
              ),
            },
            {
              title: 'Serial',
              cell: (device) => (
                <code>
                  <Name>{device.serial}</Name>
                </code>
              ),
            },
            { title: 'Last contact', cell: (device) => <Ago at={device.lastContactAt} /> },
            { title: 'Actions', kind: 'actions', cell: (device) => <Actions device={device} /> },
          ]}
        />
      </Card>
    </Page>
  );
}
