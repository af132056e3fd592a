export type AgentErrorCode =
  | 'not-enrolled'
  | 'already-enrolled'
  | 'bad-state'
  | 'volume-busy'
  | 'port-in-use'
  | 'wrong-pin'
  | 'not-paired'
  | 'bad-mount-point'
  | 'not-mounted'
  | 'agent-silent'
  | 'no-passphrase'
  | 'unsupported'
  | 'forbidden'
  | 'bad-path';

/** Something on this device stands in the way. The message gives the cause and `hint` the next step. */
export class AgentError extends Error {
  override readonly name = 'AgentError';

  constructor(
    readonly code: AgentErrorCode,
    message: string,
    readonly hint: string,
  ) {
    super(message);
  }
}

/** An error as it crosses from one process to another. */
export interface Failure {
  code?: string;
  message: string;
  hint?: string;
}

export function describeFailure(error: unknown): Failure {
  const { code, message, hint } = error as Failure;
  return { code, message, hint };
}

export const reviveFailure = (failure: Failure): Error => Object.assign(new Error(failure.message), failure);
