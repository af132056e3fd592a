import { X } from 'lucide-react';
import { useId, useLayoutEffect, useRef, useState, type ReactNode } from 'react';
import { createPortal } from 'react-dom';
import { Form } from './form';

export function Dialog({
  title,
  onClose,
  children,
}: {
  title: ReactNode;
  onClose: () => void;
  children: ReactNode;
}) {
  const id = useId();
  const ref = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    // Closing before removal gives the focus back to whatever opened it.
    return () => dialog?.close();
  }, []);
  return createPortal(
    <dialog ref={ref} aria-labelledby={id} onCancel={onClose}>
      <h2 id={id}>{title}</h2>
      <div className="stack">{children}</div>
      <button type="button" className="button quiet close" aria-label="Close" onClick={onClose}>
        <X />
      </button>
    </dialog>,
    document.body,
  );
}

interface DialogButtonProps {
  label: ReactNode;
  title: ReactNode;
  look?: string;
  /** Hides the button, but not a dialog that is still at work. */
  hidden?: boolean;
  children: (close: () => void) => ReactNode;
}

export function DialogButton({ label, title, look = '', hidden, children }: DialogButtonProps) {
  const [isOpen, setOpen] = useState(false);
  const close = () => setOpen(false);
  return (
    <>
      {!hidden && (
        <button
          type="button"
          className={`button ${look}`}
          aria-haspopup="dialog"
          onClick={() => setOpen(true)}
        >
          {label}
        </button>
      )}
      {isOpen && (
        <Dialog title={title} onClose={close}>
          {children(close)}
        </Dialog>
      )}
    </>
  );
}

interface ConfirmProps {
  label: string;
  title: ReactNode;
  look?: string;
  send: () => Promise<unknown>;
  done: string;
  danger?: boolean;
  /** The consequence. */
  children: ReactNode;
}

export function ConfirmButton({
  label,
  title,
  look = 'small',
  send,
  done,
  danger = true,
  children,
}: ConfirmProps) {
  return (
    <DialogButton label={label} title={title} look={look}>
      {(close) => (
        <Form danger={danger} submit={label} send={send} done={done} onDone={close} onCancel={close}>
          <p>{children}</p>
        </Form>
      )}
    </DialogButton>
  );
}
