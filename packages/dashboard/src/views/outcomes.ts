import { html } from 'hono/html';
import type { Question } from '../actions/action.js';
import type { Form } from '../actions/fields.js';
import type { Failure } from '../http/failure.js';
import type { Change } from '../operator/change-log.js';
import { emptyCard, type Tone } from './components.js';
import type { Page } from './page.js';

// The answers to a form. The script lifts #outcome into a toast and #confirm into a dialog; with
// scripts off they are pages, whose empty links lead back to the page that the form was on.

function answer(title: string, tone: Tone, text: string): Page {
  const body = html`<p id="outcome" class="note ${tone}">${text}</p><p><a class="button" href="">Back</a></p>`;
  return { title, body, isStill: true };
}

export function outcomePage({ changed, message, warning }: Change): Page {
  const tone = changed && warning === undefined ? 'good' : 'warn';
  return answer(changed ? 'Done' : 'Nothing changed', tone, `${message} ${warning ?? ''}`.trim());
}

export function questionPage({ question, consequence, answer: label }: Question, form: Form): Page {
  const fields = [...form.sent, ['confirmed', 'yes']].map(
    ([name, value]) => html`<input type="hidden" name="${name}" value="${value}">`,
  );
  const body = html`<form id="confirm" class="card" method="post"><h2 id="question">${question}</h2><p>${consequence}</p>${fields}<div class="buttons"><a class="button" href="" data-dismiss autofocus>Go back</a><button class="danger solid">${label}</button></div></form>`;
  return { title: 'Are you sure?', body, isStill: true };
}

export function failurePage({ status, title, message }: Failure, wasChange: boolean): Page {
  if (wasChange) {
    const doubt = status === 503 ? ' The change may or may not have been made.' : '';
    return answer(title, 'bad', message + doubt);
  }
  if (status < 500) {
    return {
      title,
      body: emptyCard(message, html`<a href="./">Go to the overview</a>`),
      isStill: true,
    };
  }
  return {
    title,
    body: emptyCard(message, 'This page keeps trying, and comes back by itself.'),
    isDown: true,
  };
}
