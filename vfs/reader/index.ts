export { ReaderVFS } from './reader-vfs.js';
