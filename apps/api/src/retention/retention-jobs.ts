import { InjectQueue, Processor } from '@nestjs/bullmq';
import { Queue } from 'bullmq';
import { Roster } from '../custody/roster.js';

import { inGroups, Upkeep } from '../custody/upkeep.js';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { RecurringJobs, TAKE_OVER } from '../jobs/recurring-jobs.js';
import { Runtime } from '../startup/runtime.js';
import { Binder } from './binder.js';
import { Destruction } from './destruction.js';
import { OldSealingKeys } from './old-sealing-keys.js';

export const RETENTION_QUEUE = 'retention';

interface Work {
  tenantId: string;
  kind: 'rule' | 'date' | 'order' | 'volume';
  id: string;
}

@Processor(RETENTION_QUEUE, { concurrency: 4, ...TAKE_OVER })
export class RetentionJobs extends RecurringJobs<
  'orders' | 'bindings' | 'challenges' | 'shares' | 'sealing-keys'
> {
  constructor(
    @InjectQueue(RETENTION_QUEUE) queue: Queue,
    { settings: { checkpointEveryMs: everyMs } }: Runtime,
    private readonly database: Database,
    private readonly roster: Roster,
    private readonly upkeep: Upkeep,
    private readonly binder: Binder,
    private readonly destruction: Destruction,
    private readonly oldKeys: OldSealingKeys,
  ) {
    super(queue, {
      orders: Math.min(everyMs, 2000),
      bindings: everyMs,
      challenges: everyMs,
      shares: everyMs,
      'sealing-keys': everyMs,
    });
  }

  protected async perform(name: string): Promise<void> {
    if (name === 'challenges') return this.roster.challengeAll();
    if (name === 'shares')
      return this.each(
        [() => this.upkeep.tell(), () => this.upkeep.reshare(), () => this.upkeep.dismiss()],
        (step) => step(),
      );
    if (name === 'sealing-keys')
      return this.each(await this.oldKeys.list(), (key) => this.oldKeys.destroyIfDue(key));
    const work = await this.database.across<Work>(sql`retention_work(${name === 'bindings'})`);
    const of = (kind: Work['kind']) => work.filter((item) => item.kind === kind);
    if (name === 'orders') {
      await this.each(of('date'), ({ tenantId, id }) => this.destruction.endDate(tenantId, id));
      return this.each(of('order'), ({ tenantId, id }) => this.destruction.advance(tenantId, id));
    }
    await this.each(of('rule'), ({ tenantId, id }) => this.binder.follow(tenantId, id));
    await inGroups(of('volume'), ({ tenantId, id }) => this.binder.settle(tenantId, id));
  }
}
