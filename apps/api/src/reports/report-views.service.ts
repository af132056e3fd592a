import { Injectable } from '@nestjs/common';
import { foldText, STATUSES, type ListedFile } from '@keypad/audit-model';
import type { Page, ReportSummary, TreeNode } from '@keypad/protocol';
import type { Admin } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { allOf, sql, THIS_TENANT, type Sql, type Transaction } from '../database/transaction.js';
import type { InputOf } from '../http/endpoint.js';
import { parseReport } from './report-document.js';
import { dropOldPages, LAYOUT, lockPages, storePages, type FileList } from './report-pages.js';
import { findFinishedReport } from './report-records.js';

/** A finished report, a page at a time. */
@Injectable()
export class ReportViewsService {
  constructor(private readonly database: Database) {}

  summary(admin: Admin, reportId: string): Promise<ReportSummary> {
    return this.#view(admin, reportId, async (tx) => {
      return (
        await tx.one<{ summary: ReportSummary }>(
          sql`SELECT summary FROM report_summaries WHERE report_id = ${reportId}`,
        )
      ).summary;
    });
  }

  files<File extends ListedFile>(
    admin: Admin,
    reportId: string,
    list: FileList,
    query: InputOf<'listExposedFiles'>['query'],
  ): Promise<Page<File>> {
    const { search, status, label, spareKeys } = query;
    const conditions = allOf(
      sql`tenant_id = ${THIS_TENANT} AND report_id = ${reportId} AND list = ${list}`,
      search && sql`strpos(folded_path, ${foldText(search)}) > 0`,
      status && sql`status = ${status}`,
      label && sql`labels ? ${label}`,
      // A spare key has no path, so the JSON of a named file is never parsed.
      spareKeys && sql`(path IS NULL AND file ->> 'isSpare' IS NOT NULL) = ${spareKeys === 'only'}`,
    );
    return this.#view(admin, reportId, async (tx) => {
      const { items, total } = await tx.page<{ file: File }>(
        sql`SELECT file FROM report_files WHERE ${conditions}`,
        sql`position`,
        query,
      );
      return { items: items.map(({ file }) => file), total };
    });
  }

  tree(admin: Admin, reportId: string, query: InputOf<'listExposedTree'>['query']): Promise<Page<TreeNode>> {
    const prefix = query.folder.endsWith('/') ? query.folder : `${query.folder}/`;
    const exposed = sql`tenant_id = ${THIS_TENANT} AND report_id = ${reportId} AND list = 'exposed'`;
    const childOf = sql`split_part(rest, '/', 1) AS name, strpos(rest, '/') > 0 AS is_folder, status`;
    const restOf = (path: Sql) => sql`substr(${path}, length(${prefix}::text) + 1) AS rest`;
    // One statement gives the page and the total, because grouping a large report takes too long to do twice.
    // A file with several names is under each of them, and counts once in a folder that holds more than one.
    const page = sql`
      WITH below AS (
        SELECT ${childOf}, count(*) AS files, NULL AS listed_as
        FROM (SELECT ${restOf(sql`path`)}, status FROM report_files WHERE ${exposed} AND other_paths IS NULL AND starts_with(path, ${prefix}) OFFSET 0) file
        GROUP BY 1, 2, 3
        UNION ALL SELECT ${childOf}, count(DISTINCT position), min(listed_as)
        FROM (
          SELECT ${restOf(sql`named`)}, status, position, nullif(path, named) AS listed_as FROM report_files, unnest(path || other_paths) AS named
          WHERE ${exposed} AND other_paths IS NOT NULL AND starts_with(named, ${prefix})
        ) file GROUP BY 1, 2, 3
      ), children AS (
        SELECT name, ${prefix} || name AS path, is_folder AS "isFolder", sum(files) AS exposed,
          (${STATUSES}::text[])[min(array_position(${STATUSES}::text[], status))] AS status,
          CASE WHEN NOT is_folder AND sum(files) = 1 THEN min(listed_as) END AS "pathAtLoss"
        FROM below GROUP BY name, is_folder
      )
      SELECT (SELECT count(*) FROM children) AS total, coalesce(json_strip_nulls(json_agg(child ORDER BY "isFolder" DESC, name)), '[]') AS items
      FROM (SELECT * FROM children ORDER BY "isFolder" DESC, name LIMIT ${query.limit} OFFSET ${query.offset}) child`;
    return this.#view(admin, reportId, (tx) => tx.one(page));
  }

  /** The lock on the summary's row keeps the pages from being dropped in the middle of a read. */
  #view<Result>(admin: Admin, reportId: string, read: (tx: Transaction) => Promise<Result>): Promise<Result> {
    const present = sql`SELECT FROM report_summaries WHERE report_id = ${reportId} AND layout = ${LAYOUT} FOR KEY SHARE`;
    return this.database.inTenant(admin.tenantId, async (tx) => {
      if (!(await tx.first(present))) {
        const { deviceId, document } = await findFinishedReport(tx, reportId);
        await lockPages(tx, deviceId);
        if (!(await tx.first(present))) {
          // A report that is issued again gets its pages only here, so older ones must also go here.
          await dropOldPages(tx, deviceId);
          await storePages(tx, reportId, await parseReport(document));
        }
      }
      return read(tx);
    });
  }
}
