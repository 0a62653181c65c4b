export const REBUILD =
  "start the node with --rebuild to set the data aside and rebuild it from its peers, or restore a backup";

/** What to do about a failed disk operation. LevelDB passes on only the text of the system's error. */
export function remedyFor(detail: string): string {
  if (/no space left|quota exceeded|EDQUOT|file too large/i.test(detail)) {
    return "the disk is full or a limit is reached, so free some space and start the node again";
  }
  if (/permission denied|operation not permitted/i.test(detail)) {
    return "give the node's user permission to read and write the directory and all in it, and start the node again";
  }
  return "check the path and its disk, and start the node again";
}
