export interface Limits {
  maxBodyBytes: number;
  maxRecords: number;
}

const ref = (name: string): object => ({ $ref: `#/components/schemas/${name}` });
const listOf = (items: object): object => ({ type: 'array', items });
const asJson = (schema: object): object => ({ content: { 'application/json': { schema } } });
const answer = (description: string, name: string): object => ({
  description,
  ...asJson(ref(name)),
});
const object = (properties: object, required = Object.keys(properties)): object => ({
  type: 'object',
  properties,
  required,
});

const TEXT = { type: 'string' };
const COUNT = { type: 'integer', minimum: 0 };
const FLAG = { type: 'boolean' };
const STATE = { enum: ['not-started', 'pending', 'in-progress', 'completed', 'failed'] };
const SUBJECT_ID = {
  name: 'id',
  in: 'path',
  required: true,
  description: "The subject's id in your own system.",
  schema: { type: 'string', maxLength: 255 },
};
const ERRORS = {
  400: answer('The request is malformed.', 'Error'),
  401: answer('The token is missing or wrong.', 'Error'),
  503: answer('Nothing was stored; send it again later.', 'Error'),
};

function schemas({ maxRecords }: Limits): object {
  const value = {
    description: 'Send decimals, large integers and JSON as text, so that nothing is rounded.',
    oneOf: [
      { type: ['string', 'integer', 'boolean', 'null'] },
      object({ bytes: { ...TEXT, contentEncoding: 'base64' } }),
    ],
  };
  const id = { ...TEXT, description: 'Tells records apart where the model has no key.' };
  const problem = object({ kind: TEXT, model: TEXT, key: TEXT, reason: TEXT }, ['kind', 'reason']);
  const column = object({ name: TEXT, type: TEXT, required: FLAG, refersTo: listOf(TEXT) });
  return {
    Record: object({ model: TEXT, values: { type: 'object', additionalProperties: value }, id }, [
      'model',
      'values',
    ]),
    Batch: object({ records: { ...listOf(ref('Record')), maxItems: maxRecords } }),
    BatchResult: object({
      accepted: COUNT,
      errors: listOf(object({ index: COUNT, message: TEXT })),
    }),
    Seal: object(
      {
        consents: listOf(TEXT),
        records: { ...COUNT, description: 'How many records of its own it must have.' },
      },
      [],
    ),
    Subject: object({
      id: TEXT,
      state: STATE,
      consents: listOf(TEXT),
      models: listOf(
        object({ model: TEXT, total: COUNT, moved: COUNT, waiting: COUNT, setAside: COUNT }),
      ),
      problems: listOf(problem),
    }),
    Models: object({
      models: listOf(
        object({
          name: TEXT,
          role: TEXT,
          key: listOf(TEXT),
          consents: listOf(TEXT),
          columns: listOf(column),
        }),
      ),
    }),
    Error: object({ error: object({ code: TEXT, message: TEXT }) }),
  };
}

export function describeApi(basePath: string, limits: Limits): object {
  const push = (operationId: string, summary: string): object => ({
    operationId,
    summary,
    description: 'A record replaces the one with its key, so a batch is safe to send twice.',
    requestBody: { required: true, ...asJson(ref('Batch')) },
    responses: {
      200: answer('Every record is stored, but for those in `errors`.', 'BatchResult'),
      409: answer('The subject is sealed and on its way.', 'Error'),
      413: answer(`Over ${limits.maxBodyBytes} bytes or ${limits.maxRecords} records.`, 'Error'),
      ...ERRORS,
    },
  });
  return {
    openapi: '3.1.0',
    info: { title: 'Acquisitions', version: '1' },
    servers: [{ url: basePath || '/' }],
    security: [{ token: [] }],
    paths: {
      '/models': {
        get: {
          operationId: 'listModels',
          summary: 'List what can be sent',
          responses: { 200: answer('The models.', 'Models'), ...ERRORS },
        },
      },
      '/records': { post: push('pushCommonRecords', 'Send records that belong to nobody') },
      '/subjects/{id}/records': {
        parameters: [SUBJECT_ID],
        post: push('pushRecords', "Send a subject's records"),
      },
      '/subjects/{id}/seal': {
        parameters: [SUBJECT_ID],
        post: {
          operationId: 'sealSubject',
          summary: "Declare a subject's records complete, and start its move",
          requestBody: asJson(ref('Seal')),
          responses: {
            202: answer('The subject will move.', 'Subject'),
            422: answer('Records are missing.', 'Error'),
            ...ERRORS,
          },
        },
      },
      '/subjects/{id}': {
        parameters: [SUBJECT_ID],
        get: {
          operationId: 'getSubject',
          summary: "Get a subject's status",
          responses: { 200: answer('Its status.', 'Subject'), ...ERRORS },
        },
      },
    },
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
      schemas: schemas(limits),
    },
  };
}
