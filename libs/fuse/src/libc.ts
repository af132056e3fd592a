import koffi from 'koffi';

type Call = (...parameters: unknown[]) => number;

function bind() {
  const self = koffi.load(null);
  const call = (prototype: string) => self.func(prototype) as Call;
  return {
    // Node's own calls throw on EAGAIN, which is too slow for the request loop.
    read: call('intptr_t read(int, void *, size_t)'),
    write: call('intptr_t write(int, void *, size_t)'),
    getpagesize: call('int getpagesize()'),
    socketpair: call('int socketpair(int, int, int, void *)'),
    recvmsg: call('intptr_t recvmsg(int, void *, int)'),
    fcntl: (descriptor: number, command: number, value: number) =>
      call('int fcntl(int, int, ...)')(descriptor, command, 'int', value),
    errno: () => koffi.errno(),
  };
}

let bound: ReturnType<typeof bind> | undefined;

/** Bound on first use, so that the package can be imported on any system. */
export const libc = (): ReturnType<typeof bind> => (bound ??= bind());
