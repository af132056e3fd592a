import type { ListedFile } from '@keypad/audit-model/schemas';
import { FilePath } from '@/ui/text';

/** Items for the list under a file's path. A search covers these names too, so they explain why a file was found. */
export const OtherNames = ({ file: { otherPaths = [], laterPaths = [] } }: { file: ListedFile }) => (
  <>
    {otherPaths.map((path) => (
      <li key={`link ${path}`}>
        Also named <FilePath path={path} />
      </li>
    ))}
    {laterPaths.map((path) => (
      <li key={`later ${path}`}>
        Later named <FilePath path={path} />
      </li>
    ))}
  </>
);
