import type { Change } from '../operator/change-log.js';
import type { Operator } from '../operator/operator.js';
import type { Sources } from '../sources.js';
import type { Form } from './fields.js';

export interface Question {
  question: string;
  consequence: string;
  /** The label of the button that goes ahead. */
  answer: string;
}

export interface ActionContext {
  sources: Sources;
  operator: Operator;
}

/** What one form does. */
export interface Action {
  /** What to ask before a change that loses work. */
  ask?(form: Form): Question | undefined;
  run(form: Form, context: ActionContext): Promise<Change>;
}
