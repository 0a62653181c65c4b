/** The folder of `package.json`. This file lies two levels below it in `src`, in `dist`, and in the command's bundle. */
export const PACKAGE_ROOT = new URL("../../", import.meta.url);
