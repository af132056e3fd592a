import { api } from '@/api/client';
import { useApi } from '@/api/queries';
import { useSession } from '@/api/session';
import { duration } from '@/lib/time';
import { DialogButton } from '@/ui/dialog';
import { Form, type Values } from '@/ui/form';
import { Card } from '@/ui/page';
import { Loaded } from '@/ui/states';
import { Badge, Facts, Name } from '@/ui/text';
import { PolicyFields, readPolicy } from './policy-fields';

export function DevicePolicy({ deviceId }: { deviceId: string }) {
  const { can } = useSession();
  const params = { deviceId };
  const policy = useApi('getDevicePolicy', { params });
  const override = <Badge label="Override" tone="info" />;

  function save(values: Values) {
    // Null returns a setting that was left blank to the organisation.
    const settings = Object.entries<unknown>(readPolicy(values)).map(
      ([name, value]) => [name, value ?? null] as const,
    );
    return api.setDevicePolicy({ params, body: Object.fromEntries(settings) });
  }

  const change = can('policy:write') && policy.data && (
    <DialogButton label="Override" look="small" title="Policy of this device">
      {(close) => (
        <Form submit="Save" done="Policy saved" send={save} onDone={close} onCancel={close}>
          <PolicyFields policy={policy.data.overrides} inherited={policy.data.tenant} />
        </Form>
      )}
    </DialogButton>
  );
  return (
    <Card title="Policy" actions={change}>
      <Loaded query={policy}>
        {({ effective, overrides }) => (
          <Facts
            across
            facts={{
              'Key lifetime': (
                <>
                  {duration(effective.keyLifetimeMs)} {overrides.keyLifetimeMs !== undefined && override}
                </>
              ),
              Prefetch: (
                <>
                  {effective.prefetch === 'on' ? 'On' : 'Off'} {overrides.prefetch && override}
                </>
              ),
              'Keys at a screen lock': (
                <>
                  {effective.screenLock === 'erase' ? 'Erased' : 'Kept'} {overrides.screenLock && override}
                </>
              ),
              'Saving offline': (
                <>
                  {effective.offlineWriting === 'off' ? 'Refused' : 'Allowed'}{' '}
                  {overrides.offlineWriting && override}
                </>
              ),
              'Longest journey': (
                <>
                  {effective.journeyMs ? duration(effective.journeyMs) : 'Forbidden'}{' '}
                  {overrides.journeyMs !== undefined && override}
                </>
              ),
              'Never on a journey': (
                <>
                  {effective.journeyExcludes?.length ? (
                    <Name>{effective.journeyExcludes.join(', ')}</Name>
                  ) : (
                    'No label'
                  )}{' '}
                  {overrides.journeyExcludes && override}
                </>
              ),
              'Companion’s hoard': (
                <>
                  {effective.hoardMs === 0 ? 'Off' : duration(effective.hoardMs)}{' '}
                  {overrides.hoardMs !== undefined && override}
                </>
              ),
              'Owner away': (
                <>
                  {effective.absence === 'wait' ? 'Programs wait' : 'Programs fail'}{' '}
                  {overrides.absence && override}
                </>
              ),
              'Grace for unregistered names': (
                <>
                  {duration(effective.unnamedKeyMs)} {overrides.unnamedKeyMs !== undefined && override}
                </>
              ),
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}
