// What the acquired company runs. It has none of our code: only the address and a token.

async function post(url: string, token: string, body: object): Promise<void> {
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
  const response = await fetch(url, { method: 'POST', headers, body: JSON.stringify(body) });
  const answer = (await response.json()) as { errors?: unknown[] };
  if (!response.ok || answer.errors?.length) throw new Error(`${url}: ${JSON.stringify(answer)}`);
}

export async function pushSellers(api: string, token: string, count: number): Promise<void> {
  const category = { model: 'categories', values: { id: 'vinyl', name: 'Records' } };
  await post(`${api}/records`, token, { records: [category] });
  for (let number = 1; number <= count; number++) {
    const id = `seller-${number}`;
    const user = { id, email: `${id}@vinyl.example`, name: `Record shop ${number}` };
    const items = ['A', 'B'].map((side) => ({
      model: 'items',
      values: {
        id: `${id}-${side}`,
        seller_id: id,
        category_id: 'vinyl',
        title: `Side ${side}`,
        state: 'listed',
      },
    }));
    await post(`${api}/subjects/${id}/records`, token, {
      records: [{ model: 'users', values: user }, ...items],
    });
    await post(`${api}/subjects/${id}/seal`, token, { consents: ['account'], records: 3 });
  }
}
