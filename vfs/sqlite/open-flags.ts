// From https://sqlite.org/c3ref/c_open_autoproxy.html.

export const OPEN_READONLY = 0x1;
export const OPEN_READWRITE = 0x2;
export const OPEN_CREATE = 0x4;
export const OPEN_EXCLUSIVE = 0x10;
export const OPEN_MAIN_DB = 0x100;
export const OPEN_MAIN_JOURNAL = 0x800;
export const OPEN_SUPER_JOURNAL = 0x4000;
export const OPEN_WAL = 0x8_0000;
export const OPEN_EXRESCODE = 0x200_0000;
