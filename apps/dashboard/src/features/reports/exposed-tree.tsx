import type { TreeNode } from '@keypad/protocol';
import { ChevronRight, File, Folder } from 'lucide-react';
import { useState } from 'react';
import { KEEP_ROWS, useApi } from '@/api/queries';
import { count } from '@/lib/text';
import { FILE_STATUSES } from '@/lib/words';
import { Loaded } from '@/ui/states';
import { Pager } from '@/ui/table';
import { Badge, FilePath, Name } from '@/ui/text';
import { FINISHED } from './finished';

const LEVEL_PAGE = 100;
/** A branch with no more files than this starts open, unless it lies absurdly deep. */
const SMALL_BRANCH = 25;
const MAX_OPEN_DEPTH = 8;

function Branch({ reportId, node, startsOpen }: { reportId: string; node: TreeNode; startsOpen: boolean }) {
  const [isOpen, setOpen] = useState(startsOpen);
  return (
    <>
      <button type="button" className="node" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
        <ChevronRight />
        <Folder />
        <Name>{node.name}</Name> <span className="hint">{count(node.exposed, 'file')}</span>
        {!isOpen && <Badge {...FILE_STATUSES[node.status]} />}
      </button>
      {isOpen && <ExposedTree reportId={reportId} folder={node.path} exposed={node.exposed} />}
    </>
  );
}

/** One level, a page at a time, so the browser holds only what is open. */
export function ExposedTree({
  reportId,
  folder,
  exposed,
}: {
  reportId: string;
  folder: string;
  exposed: number;
}) {
  const [offset, goTo] = useState(0);
  const page = { limit: LEVEL_PAGE, offset };
  const level = useApi(
    'listExposedTree',
    { params: { reportId }, query: { folder, ...page } },
    { ...FINISHED, ...KEEP_ROWS },
  );
  const isShallow = folder.split('/').length <= MAX_OPEN_DEPTH;
  return (
    <Loaded query={level}>
      {({ items, total }) => (
        <>
          <ul>
            {items.map((node, index) => (
              <li key={`${index} ${node.path}`}>
                {node.isFolder ? (
                  <Branch
                    reportId={reportId}
                    node={node}
                    startsOpen={isShallow && (exposed <= SMALL_BRANCH || total === 1)}
                  />
                ) : (
                  <div className="node">
                    <File />
                    <div>
                      <Name>{node.name}</Name>
                      {node.pathAtLoss && (
                        <p className="hint">
                          another name of <FilePath path={node.pathAtLoss} />
                        </p>
                      )}
                    </div>
                    {node.exposed > 1 && <span className="hint">{count(node.exposed, 'file')}</span>}
                    <Badge {...FILE_STATUSES[node.status]} />
                  </div>
                )}
              </li>
            ))}
          </ul>
          <Pager paging={{ query: page, goTo }} total={total} />
        </>
      )}
    </Loaded>
  );
}
