import { checkChoice } from '@sluiceway/core/internal';
import type { Change } from '../operator/change-log.js';
import type { Action, ActionContext, Question } from './action.js';
import { CONTROL_ACTIONS } from './control-actions.js';
import type { Form } from './fields.js';
import { WORK_ACTIONS } from './work-actions.js';

const ACTIONS: Record<string, Action> = { ...CONTROL_ACTIONS, ...WORK_ACTIONS };

/** The server does the asking, so that it also happens where scripts are off. */
export async function perform(form: Form, context: ActionContext): Promise<Change | Question> {
  const name = checkChoice(form.text('do'), 'The action', Object.keys(ACTIONS));
  const action = ACTIONS[name] as Action;
  const question = form.text('confirmed') === 'yes' ? undefined : action.ask?.(form);
  return question ?? action.run(form, context);
}
