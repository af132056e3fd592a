import type { ReportJob } from '@keypad/protocol';
import { useApi } from '@/api/queries';

/** A finished report never changes, so no part of one is fetched twice. */
export const FINISHED = { staleTime: 'static' } as const;

export const useSummary = (report: Pick<ReportJob, 'reportId' | 'state'> | null) =>
  useApi(
    'getReportSummary',
    { params: { reportId: report?.reportId ?? '' } },
    { ...FINISHED, enabled: report?.state === 'finished' },
  );
