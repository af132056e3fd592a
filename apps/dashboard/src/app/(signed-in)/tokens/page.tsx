'use client';
import { PERMISSIONS } from '@keypad/protocol';
import { KeyRound, Plus } from 'lucide-react';
import { api } from '@/api/client';
import { KEEP_ROWS, useApi } from '@/api/queries';
import { DeviceById } from '@/features/devices/device-by-id';
import { NewApiToken } from '@/features/tokens/new-api-token';
import { Validity, WhileValid } from '@/features/tokens/validity';
import { useUrlState } from '@/lib/use-url-state';
import { ConfirmButton, DialogButton } from '@/ui/dialog';
import { Card, Page } from '@/ui/page';
import { Empty } from '@/ui/states';
import { PagedTable } from '@/ui/table';
import { Badge, Name, Time } from '@/ui/text';

export default function TokensPage() {
  const paging = useUrlState().paging();
  const tokens = useApi('listApiTokens', { query: paging.query }, KEEP_ROWS);
  return (
    <Page
      title="API tokens"
      lead={
        <>
          For scripts and <code>keypad admin</code>. Everything here is also{' '}
          <a href="/v1/openapi.json">in the API</a>.
        </>
      }
      actions={
        <DialogButton
          label={
            <>
              <Plus />
              New token
            </>
          }
          look="primary"
          title="New API token"
        >
          {(close) => <NewApiToken close={close} />}
        </DialogButton>
      }
    >
      <Card flush>
        <PagedTable
          label="API tokens"
          query={tokens}
          paging={paging}
          rowKey={({ tokenId }) => tokenId}
          empty={<Empty icon={KeyRound} title="No API tokens" />}
          columns={[
            {
              title: 'Name',
              cell: ({ name, createdAt, tiedDeviceIds = [] }) => (
                <>
                  <strong>
                    <Name>{name}</Name>
                  </strong>
                  <p className="hint">
                    Made <Time at={createdAt} />
                  </p>
                  {tiedDeviceIds.map((deviceId) => (
                    <p key={deviceId} className="hint">
                      Tied to <DeviceById deviceId={deviceId} />, and ends if that is revoked
                    </p>
                  ))}
                </>
              ),
            },
            { title: 'State', cell: (token) => <Validity token={token} /> },
            { title: 'Expires', cell: ({ expiresAt }) => (expiresAt ? <Time at={expiresAt} /> : 'Never') },
            {
              title: 'Permissions',
              kind: 'wide',
              cell: ({ permissions }) => (
                <span className="row">
                  {permissions.length === PERMISSIONS.length ? (
                    <Badge label="Everything" tone="warning" />
                  ) : (
                    permissions.map((permission) => <Badge key={permission} label={permission} />)
                  )}
                </span>
              ),
            },
            {
              title: 'Actions',
              kind: 'actions',
              cell: (token) => (
                <WhileValid token={token}>
                  <ConfirmButton
                    label="Revoke"
                    title={
                      <>
                        Revoke <Name>{token.name}</Name>?
                      </>
                    }
                    done="Token revoked"
                    send={() => api.revokeApiToken({ params: { tokenId: token.tokenId } })}
                  >
                    Whatever uses this token stops working at once. This cannot be undone.
                  </ConfirmButton>
                </WhileValid>
              ),
            },
          ]}
        />
      </Card>
    </Page>
  );
}
