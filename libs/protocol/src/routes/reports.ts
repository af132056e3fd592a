import { z } from 'zod';
import {
  ExposedFile,
  ExposureReport,
  ListedFile,
  Refusal,
  Status,
  VerdictKind,
  VouchedFile,
} from '@keypad/audit-model/schemas';
import { Id, pageOf, PageQuery, text, Time } from '../fields.js';
import type { Route } from '../route.js';
import { DeviceParams } from './devices.js';

export const ReportJob = z.object({
  reportId: Id,
  deviceId: Id,
  lostAt: Time,
  state: z.enum(['pending', 'finished', 'failed']),
  requestedAt: Time,
  finishedAt: Time.nullable(),
  final: z.boolean().nullable(),
  exposed: z.int().nullable(),
  verdict: z.string().nullable().describe('In one sentence'),
  verdictKind: VerdictKind.nullish().describe(
    'Null until it is finished, and for a report from before there were verdicts',
  ),
});
export type ReportJob = z.infer<typeof ReportJob>;

export const ReportFormat = z.enum(['json', 'csv', 'pdf', 'bundle']);
export type ReportFormat = z.infer<typeof ReportFormat>;

/** A report without its long lists, which are read a page at a time. */
export const ReportSummary = ExposureReport.omit({
  files: true,
  notExposed: true,
  movedFolders: true,
  refusals: true,
  sinceLastBoot: true,
  servedOverWebdav: true,
  releasedToVouched: true,
}).extend({
  refusals: pageOf(Refusal).describe('The first 200'),
  spareKeysByStatus: z.partialRecord(Status, z.int()).optional().describe('Their part of summary.byStatus'),
  sinceLastBoot: ExposureReport.shape.sinceLastBoot.unwrap().extend({ files: z.int() }).nullable(),
});
export type ReportSummary = z.infer<typeof ReportSummary>;

const FileQuery = PageQuery.extend({
  search: text(200)
    .optional()
    .describe('Part of any of its names: at the loss, a hard link, or one given since'),
});

export const TreeNode = z.object({
  name: z.string(),
  path: z.string(),
  isFolder: z.boolean(),
  exposed: z.int().describe('Exposed files at or below this path'),
  status: Status.describe('The gravest of their statuses'),
  pathAtLoss: z
    .string()
    .optional()
    .describe('For a hard link or a later name: the path under which the file is listed'),
});
export type TreeNode = z.infer<typeof TreeNode>;

const ReportParams = z.object({ reportId: Id });

export const reportRoutes = {
  requestReport: {
    method: 'POST',
    path: '/v1/devices/:deviceId/reports',
    summary: 'Start an exposure report',
    access: 'reports:write',
    params: DeviceParams,
    body: z.strictObject({ lostAt: Time }),
    response: ReportJob,
    status: 202,
  },
  getReport: {
    method: 'GET',
    path: '/v1/reports/:reportId',
    summary: "Read a report's state",
    access: 'reports:read',
    params: ReportParams,
    response: ReportJob,
  },
  getReportSummary: {
    method: 'GET',
    path: '/v1/reports/:reportId/summary',
    summary: 'Read a finished report without its lists of files',
    access: 'reports:read',
    params: ReportParams,
    response: ReportSummary,
  },
  listExposedFiles: {
    method: 'GET',
    path: '/v1/reports/:reportId/exposed',
    summary: "Page through a report's exposed files",
    access: 'reports:read',
    params: ReportParams,
    query: FileQuery.extend({
      status: Status.optional(),
      label: text(200).optional(),
      spareKeys: z
        .enum(['exclude', 'only'])
        .optional()
        .describe('Without it, they are listed among the files'),
    }),
    response: pageOf(ExposedFile),
  },
  listUnexposedFiles: {
    method: 'GET',
    path: '/v1/reports/:reportId/not-exposed',
    summary: 'Page through the files that were not exposed',
    access: 'reports:read',
    params: ReportParams,
    query: FileQuery,
    response: pageOf(ListedFile),
  },
  listFilesSinceBoot: {
    method: 'GET',
    path: '/v1/reports/:reportId/since-last-boot',
    summary: 'Page through the files opened since the last boot',
    access: 'reports:read',
    params: ReportParams,
    query: FileQuery,
    response: pageOf(ListedFile),
  },
  listFilesOverWebdav: {
    method: 'GET',
    path: '/v1/reports/:reportId/served-over-webdav',
    summary: 'Page through the files that the lost device served over WebDAV',
    access: 'reports:read',
    params: ReportParams,
    query: FileQuery,
    response: pageOf(ListedFile),
  },
  listFilesToVouched: {
    method: 'GET',
    path: '/v1/reports/:reportId/released-to-vouched',
    summary: 'Page through the files whose keys went to a vouched device since the loss',
    access: 'reports:read',
    params: ReportParams,
    query: FileQuery,
    response: pageOf(VouchedFile),
  },
  listExposedTree: {
    method: 'GET',
    path: '/v1/reports/:reportId/tree',
    summary:
      'Read one level of the tree of exposed files, folders first, with each file under all of its names; keys with no name are not in it',
    access: 'reports:read',
    params: ReportParams,
    query: PageQuery.extend({ folder: text(10_000).default('/') }),
    response: pageOf(TreeNode),
  },
  exportReport: {
    method: 'GET',
    path: '/v1/reports/:reportId/export',
    summary: 'Download a finished report; the JSON follows the ExposureReport schema',
    access: 'reports:read',
    params: ReportParams,
    query: z.object({ format: ReportFormat.default('json') }),
    response: ['application/json', 'text/csv', 'application/pdf', 'application/octet-stream'],
  },
} as const satisfies Record<string, Route>;
