import Sqlite from 'better-sqlite3';

export interface Tables {
  users: { id: number; email: string; name: string };
  categories: { id: number; name: string };
  items: { id: number; seller_id: number; category_id: number; title: string; state: string };
  likes: { user_id: number; item_id: number };
  follows: { follower_id: number; followed_id: number };
  forum_posts: { id: number; author_id: number | null; reply_to: number | null; body: string };
}

const SCHEMA = `
  create table users (id integer primary key, email text not null unique, name text not null);
  create table categories (id integer primary key, name text not null unique);
  create table items (
    id integer primary key, seller_id integer not null references users,
    category_id integer not null references categories, title text not null, state text not null);
  create table likes (
    user_id integer not null references users, item_id integer not null references items,
    primary key (user_id, item_id));
  create table follows (
    follower_id integer not null references users, followed_id integer not null references users,
    primary key (follower_id, followed_id));
  create table forum_posts (
    id integer primary key, author_id integer references users,
    reply_to integer references forum_posts, body text not null);
  create index items_seller on items (seller_id);`;

const NAMES = ['Ada', 'Bo', 'Chloé', 'Dmitri', 'Eun-ji', 'Farid', 'Greta', 'Hiro', 'Inès', 'Jonas'];
const THINGS = ['coat', 'boots', 'scarf', 'lamp', 'teapot', 'atlas', 'kite'];

/** Makes a marketplace whose ids start at 1, so that any two of them collide. Gives its URL. */
export function generateMarketplace(
  path: string,
  site: string,
  users: number,
  categories: string[],
): string {
  const db = new Sqlite(path);
  db.pragma('journal_mode = wal');
  db.exec(SCHEMA);
  let seed = users;
  const upTo = (limit: number): number => {
    seed = (seed * 48_271) % 2_147_483_647;
    return (seed % limit) + 1;
  };
  const fill = (table: string, count: number, row: (id: number) => unknown[]): void => {
    const insert = db.prepare(`insert or ignore into ${table} values (${row(1).map(() => '?')})`);
    for (let id = 1; id <= count; id++) insert.run(row(id));
  };
  const items = users * 3;
  db.transaction(() => {
    // Every fiftieth person has an account on each site, under the same address.
    const email = (id: number): string => `user${id}@${id % 50 === 0 ? 'both' : site}.example`;
    fill('users', users, (id) => [id, email(id), NAMES[id % NAMES.length]]);
    fill('categories', categories.length, (id) => [id, categories[id - 1]]);
    fill('items', items, (id) => {
      const title = `${THINGS[id % THINGS.length]} no. ${id} from ${site}`;
      return [id, upTo(users), upTo(categories.length), title, id % 10 === 0 ? 'draft' : 'listed'];
    });
    // Nobody can like a draft, and the people on both sites keep to themselves.
    const listed = (id: number): number => (id % 10 === 0 ? id - 1 : id);
    const local = (id: number): number => (id % 50 === 0 ? id - 1 : id);
    fill('likes', users * 2, () => [upTo(users), listed(upTo(items))]);
    fill('follows', users, () => [local(upTo(users)), upTo(users)]);
    fill('forum_posts', Math.ceil(users / 10), (id) => {
      return [id, upTo(users), id % 3 === 0 ? upTo(id - 1) : null, `Post ${id} on ${site}`];
    });
  })();
  db.close();
  return `sqlite:${path}`;
}

export function countRows(url: string): Record<string, number> {
  const db = new Sqlite(url.slice('sqlite:'.length), { readonly: true });
  const tables = ['users', 'categories', 'items', 'likes', 'follows', 'forum_posts'];
  const counts = tables.map((table) => [
    table,
    db.prepare(`select count(*) from ${table}`).pluck().get(),
  ]);
  db.close();
  return Object.fromEntries(counts);
}
