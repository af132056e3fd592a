import { Global, Module } from '@nestjs/common';
import { KeysModule } from '../keys/keys.module.js';
import { LogsModule } from '../logs/logs.module.js';
import { ReportsModule } from '../reports/reports.module.js';
import { RevocationRecord } from './revocation-record.js';

/** It is global because reports, which it orders, can also change an incident. */
@Global()
@Module({
  imports: [KeysModule, LogsModule, ReportsModule],
  providers: [RevocationRecord],
  exports: [RevocationRecord],
})
export class RevocationRecordModule {}
