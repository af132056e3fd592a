import koffi from 'koffi';
import { systemError } from './native.js';

const CALL_LIMIT_MICROSECONDS = 2_000_000;
const F_DUPFD_CLOEXEC = 1030;

type Pointer = unknown;
type Call<Result = number> = (...parameters: unknown[]) => Result;

export interface Address {
  service: string;
  path: string;
  interface: string;
}

const DAEMON = {
  service: 'org.freedesktop.DBus',
  path: '/org/freedesktop/DBus',
  interface: 'org.freedesktop.DBus',
};

export interface Signal {
  path: string;
  member: string;
  /** The first argument, if it is a boolean. */
  flag: boolean | undefined;
  /** For `PropertiesChanged`, the new values of its boolean properties. */
  changed: Map<string, boolean>;
}

/** sd-bus is there wherever logind is, and can receive the descriptor that is an inhibitor lock. */
function loadLibrary() {
  const shared = (() => {
    try {
      return koffi.load('libsystemd.so.0');
    } catch {
      return koffi.load('libelogind.so.0');
    }
  })();
  const call = <Result = number>(prototype: string) => shared.func(prototype) as Call<Result>;
  return {
    open: {
      system: call('int sd_bus_open_system(_Out_ void **)'),
      session: call('int sd_bus_open_user(_Out_ void **)'),
    },
    close: call<undefined>('void sd_bus_close(void *)'),
    release: call<Pointer>('void *sd_bus_unref(void *)'),
    descriptor: call('int sd_bus_get_fd(void *)'),
    process: call('int sd_bus_process(void *, _Out_ void **)'),
    call: call('int sd_bus_call(void *, void *, uint64_t, void *, _Out_ void **)'),
    send: call('int sd_bus_send(void *, void *, uint64_t *)'),
    newCall: call(
      'int sd_bus_message_new_method_call(void *, _Out_ void **, const char *, const char *, const char *, const char *)',
    ),
    append: call('int sd_bus_message_append(void *, const char *, ...)'),
    enter: call('int sd_bus_message_enter_container(void *, char, const char *)'),
    read: call('int sd_bus_message_read_basic(void *, char, void *)'),
    readText: call('int sd_bus_message_read_basic(void *, char, _Out_ const char **)'),
    skip: call('int sd_bus_message_skip(void *, const char *)'),
    exit: call('int sd_bus_message_exit_container(void *)'),
    repliesTo: call('int sd_bus_message_get_reply_cookie(void *, uint64_t *)'),
    isError: call('int sd_bus_message_is_method_error(void *, const char *)'),
    destination: call<string | null>('const char *sd_bus_message_get_destination(void *)'),
    path: call<string | null>('const char *sd_bus_message_get_path(void *)'),
    member: call<string | null>('const char *sd_bus_message_get_member(void *)'),
    free: call<Pointer>('void *sd_bus_message_unref(void *)'),
  };
}

let library: ReturnType<typeof loadLibrary> | undefined;

const typeCode = (type: string) => type.charCodeAt(0);

function checked(status: number, call: string): number {
  if (status < 0) throw systemError(call, -status);
  return status;
}

/** As much of D-Bus as logind and desktop notifications need. Calls block, for at most two seconds; `request` never does. */
export class MessageBus implements Disposable {
  readonly #sd = (library ??= loadLibrary());
  readonly #poll: { close(): void };
  /** Those who wait for a reply, by the serial number of their request. */
  readonly #waiting = new Map<bigint | undefined, (hasSucceeded: boolean) => void>();
  #bus: Pointer;

  constructor(
    kind: 'system' | 'session',
    private readonly onSignal: (signal: Signal) => void = () => undefined,
    private readonly onLost: () => void = () => undefined,
  ) {
    const opened: Pointer[] = [null];
    checked(this.#sd.open[kind](opened), `Connecting to the ${kind} bus`);
    [this.#bus] = opened;
    this.#poll = koffi.node.poll(this.#sd.descriptor(this.#bus), { readable: true }, () => this.#dispatch());
  }

  subscribe(rule: string): void {
    this.#call(DAEMON, 'AddMatch', [rule], () => undefined);
  }

  isRunning(service: string): boolean {
    return this.#call(DAEMON, 'NameHasOwner', [service], (reply) => this.#readNumber(reply, 'b') === 1);
  }

  /** Resolves with whether the method succeeded. `values` are laid out as `sd_bus_message_append` takes them. */
  request(
    address: Address,
    method: string,
    signature: string,
    values: (string | number)[],
  ): Promise<boolean> {
    const serial = new BigUint64Array(1);
    this.#withRequest(address, method, signature, values, (request) =>
      checked(this.#sd.send(this.#bus, request, serial), method),
    );
    return new Promise((resolve) => this.#waiting.set(serial[0], resolve));
  }

  /** Calls a method that returns a descriptor, which the caller must close. */
  callForDescriptor(address: Address, method: string, parameters: string[]): number {
    const fcntl = koffi.load(null).func('int fcntl(int, int, ...)') as Call;
    return this.#call(address, method, parameters, (reply) => {
      const copy = fcntl(this.#readNumber(reply, 'h') ?? -1, F_DUPFD_CLOEXEC, 'int', 3);
      if (copy < 0) throw systemError(method);
      return copy;
    });
  }

  /** Reads a boolean property, or the number with which a structure begins. */
  property(address: Address, name: string, type: 'b' | '(uo)'): number | undefined {
    return this.#call(
      { ...address, interface: 'org.freedesktop.DBus.Properties' },
      'Get',
      [address.interface, name],
      (reply) => {
        checked(this.#sd.enter(reply, typeCode('v'), type), name);
        if (type !== 'b') checked(this.#sd.enter(reply, typeCode('r'), type.slice(1, -1)), name);
        return this.#readNumber(reply, type === 'b' ? 'b' : 'u');
      },
    );
  }

  /** It does not flush, which would wait for a bus that hangs. */
  [Symbol.dispose](): void {
    if (!this.#bus) return;
    this.#poll.close();
    this.#sd.close(this.#bus);
    this.#bus = this.#sd.release(this.#bus);
    for (const settle of this.#waiting.values()) settle(false);
  }

  #call<Result>(address: Address, method: string, texts: string[], read: (reply: Pointer) => Result): Result {
    const reply: Pointer[] = [null];
    try {
      this.#withRequest(address, method, 's'.repeat(texts.length), texts, (request) =>
        checked(this.#sd.call(this.#bus, request, CALL_LIMIT_MICROSECONDS, null, reply), method),
      );
      return read(reply[0]);
    } finally {
      this.#sd.free(reply[0]);
    }
  }

  #withRequest(
    { service, path, interface: face }: Address,
    method: string,
    signature: string,
    values: (string | number)[],
    send: (request: Pointer) => void,
  ): void {
    const request: Pointer[] = [null];
    const typed = values.flatMap((value) => [typeof value === 'string' ? 'str' : 'int', value]);
    try {
      checked(this.#sd.newCall(this.#bus, request, service, path, face, method), method);
      checked(this.#sd.append(request[0], signature, ...typed), method);
      send(request[0]);
    } finally {
      this.#sd.free(request[0]);
      // Messages that came meanwhile are already read from the socket.
      setImmediate(() => this.#dispatch());
    }
  }

  #readNumber(message: Pointer, type: string): number | undefined {
    const value = new Uint32Array(1);
    return this.#sd.read(message, typeCode(type), value) > 0 ? value[0] : undefined;
  }

  #readChanged(message: Pointer): Map<string, boolean> {
    const sd = this.#sd;
    const changed = new Map<string, boolean>();
    if (sd.skip(message, 's') < 0 || sd.enter(message, typeCode('a'), '{sv}') <= 0) return changed;
    while (sd.enter(message, typeCode('e'), 'sv') > 0) {
      const name = [''];
      sd.readText(message, typeCode('s'), name);
      if (sd.enter(message, typeCode('v'), 'b') > 0) {
        changed.set(name[0] ?? '', Boolean(this.#readNumber(message, 'b')));
        sd.exit(message);
      } else sd.skip(message, 'v');
      if (sd.exit(message) < 0) break;
    }
    return changed;
  }

  #dispatch(): void {
    while (this.#bus) {
      const received: Pointer[] = [null];
      const status = this.#sd.process(this.#bus, received);
      const [message] = received;
      if (status === 0) return;
      if (status < 0) {
        this[Symbol.dispose]();
        return this.onLost();
      }
      if (!message) continue;
      try {
        this.#receive(message);
      } finally {
        this.#sd.free(message);
      }
    }
  }

  #receive(message: Pointer): void {
    const serial = new BigUint64Array(1);
    if (this.#sd.repliesTo(message, serial) >= 0) {
      this.#waiting.get(serial[0])?.(this.#sd.isError(message, null) === 0);
      this.#waiting.delete(serial[0]);
      return;
    }
    // Anyone can address a signal to this connection. Only a broadcast has passed the rules, which name its sender.
    if (this.#sd.destination(message) !== null) return;
    const member = this.#sd.member(message) ?? '';
    const flag = this.#readNumber(message, 'b');
    this.onSignal({
      path: this.#sd.path(message) ?? '',
      member,
      flag: flag === undefined ? undefined : flag !== 0,
      changed: member === 'PropertiesChanged' ? this.#readChanged(message) : new Map<string, boolean>(),
    });
  }
}
