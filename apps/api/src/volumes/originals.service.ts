import { Injectable } from '@nestjs/common';
import type { DeviceCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { checkAccess } from '../devices/access.js';
import type { InputOf } from '../http/endpoint.js';
import { appendKeyEntry } from '../keys/key-log.js';

/** Logs what a device says about the plain files that it moved into a volume. A report takes a caveat from these entries. */
@Injectable()
export class OriginalsService {
  constructor(private readonly database: Database) {}

  log(
    { tenantId, deviceId, address }: DeviceCaller,
    { volumeId, ...event }: InputOf<'logOriginals'>['body'],
  ) {
    return this.database.inTenant(tenantId, async (tx) => {
      await checkAccess(tx, { volumeId, deviceId });
      await appendKeyEntry(tx, volumeId, { ...event, deviceId, address });
      return {};
    });
  }
}
