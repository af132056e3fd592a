import { Module, type DynamicModule } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { AccountsModule } from './accounts/accounts.module.js';
import { ActivityModule } from './activity/activity.module.js';
import { AlertsModule } from './alerts/alerts.module.js';
import { AuthModule } from './auth/auth.module.js';
import { CompanionsModule } from './companions/companions.module.js';
import { Database } from './database/database.js';
import { DevicesModule } from './devices/devices.module.js';
import { DiskReserve } from './health/disk-reserve.js';
import { HealthController } from './health/health.controller.js';
import { IncidentsModule } from './incidents/incidents.module.js';
import { InventoryModule } from './inventory/inventory.module.js';
import { queueConnection } from './jobs/queue-connection.js';
import { KeysModule } from './keys/keys.module.js';
import { LogsModule } from './logs/logs.module.js';
import { LimitsModule } from './limits/limits.module.js';
import { RestoreWatch } from './logs/restore-watch.js';
import { NameServiceGuard } from './names/name-service.guard.js';
import { NamesModule } from './names/names.module.js';
import { ReportsModule } from './reports/reports.module.js';
import { RetentionModule } from './retention/retention.module.js';
import { RevocationRecordModule } from './revocation-record/revocation-record.module.js';
import { SealsModule } from './seals/seals.module.js';
import { ServiceSecrets } from './secrets/service-secrets.js';
import { SsoModule } from './sso/sso.module.js';
import { Runtime } from './startup/runtime.js';
import { TenantsModule } from './tenants/tenants.module.js';
import { VolumesModule } from './volumes/volumes.module.js';

@Module({ controllers: [HealthController] })
export class AppModule {
  static with(runtime: Runtime): DynamicModule {
    const shared = [
      { provide: Runtime, useValue: runtime },
      { provide: ServiceSecrets, useValue: runtime.database.secrets },
      { provide: Database, useValue: new Database(runtime.database.apiUrl) },
      DiskReserve,
    ];
    const common = { module: AppModule, global: true, exports: shared };
    if (runtime.settings.role === 'names')
      return {
        ...common,
        imports: [LimitsModule, NamesModule.with(runtime)],
        providers: [...shared, RestoreWatch, { provide: APP_GUARD, useClass: NameServiceGuard }],
      };
    return {
      ...common,
      imports: [
        queueConnection(runtime),
        LimitsModule,
        AuthModule,
        AccountsModule,
        SsoModule,
        TenantsModule,
        DevicesModule,
        InventoryModule,
        ActivityModule,
        IncidentsModule,
        KeysModule,
        SealsModule,
        VolumesModule,
        CompanionsModule,
        NamesModule.with(runtime),
        LogsModule,
        AlertsModule,
        RetentionModule,
        ReportsModule,
        RevocationRecordModule,
      ],
      providers: shared,
    };
  }
}
