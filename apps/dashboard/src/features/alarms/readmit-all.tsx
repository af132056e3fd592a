import { use, useState } from 'react';
import { api, codeOf } from '@/api/client';
import { printable } from '@/lib/text';
import { DialogButton } from '@/ui/dialog';
import { Choice } from '@/ui/fields';
import { Form } from '@/ui/form';
import { Notice } from '@/ui/states';
import { ToastContext } from '@/ui/toast';

function Steps({ close }: { close: () => void }) {
  const toast = use(ToastContext);
  const [doubt, setDoubt] = useState<string>();

  async function readmit() {
    try {
      await api.readmitAfterGap({ body: { acceptMissingRevocations: doubt !== undefined } });
    } catch (error) {
      if (codeOf(error) !== 'revocations-missing') throw error;
      setDoubt((error as Error).message);
      return;
    }
    toast?.('Devices readmitted');
    close();
  }

  return (
    <Form danger submit={doubt ? 'Readmit anyway' : 'Readmit all'} send={readmit} onCancel={close}>
      {doubt ? (
        <>
          <Notice tone="danger" role="alert" title="The record of revocations is missing">
            {printable(doubt)}. A lost device that you have not revoked again will read its files.
          </Notice>
          <Choice type="checkbox" required label="I have revoked again every device that is lost" />
        </>
      ) : (
        <p>
          Every device that only the gap suspended gets keys again. One that is revoked, or that an alarm
          suspended, stays so.
        </p>
      )}
    </Form>
  );
}

/** Ends the suspensions that a gap in the log caused. It asks a second time if a lost device may be among them. */
export const ReadmitAll = () => (
  <DialogButton label="Readmit all" look="small" title="Readmit every device?">
    {(close) => <Steps close={close} />}
  </DialogButton>
);
