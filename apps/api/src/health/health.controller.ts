import { Controller, Optional } from '@nestjs/common';
import { ServiceError } from '@keypad/protocol';
import { Endpoint } from '../http/endpoint.js';
import { describeApi } from '../http/openapi.js';
import { RevocationRecord } from '../revocation-record/revocation-record.js';
import { Runtime } from '../startup/runtime.js';
import { DiskReserve } from './disk-reserve.js';

const OK = { status: 'ok' } as const;

@Controller()
export class HealthController {
  #description: Record<string, unknown> | undefined;

  constructor(
    private readonly reserve: DiskReserve,
    private readonly runtime: Runtime,
    /** The name service keeps none. */
    @Optional() private readonly record?: RevocationRecord,
  ) {}

  @Endpoint('health')
  health() {
    return OK;
  }

  @Endpoint('ready')
  async ready() {
    if (this.runtime.isDraining)
      throw new ServiceError('unavailable', 'This replica is shutting down', 'Use another.');
    if (!this.runtime.hasStarted)
      throw new ServiceError('unavailable', 'This replica is still starting', 'Try again in a moment.');
    await this.reserve.check();
    if (this.record?.hasRoom === false)
      throw new ServiceError(
        'unavailable',
        "This replica's data folder has no room to record a revocation",
        'Make room in it.',
      );
    return OK;
  }

  @Endpoint('openApi')
  openApi() {
    return (this.#description ??= describeApi());
  }
}
