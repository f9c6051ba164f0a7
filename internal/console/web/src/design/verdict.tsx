import { CircleAlert, CircleCheck, LoaderCircle } from "lucide";
import type { JSX } from "preact";
import { count } from "../format";
import { Button, Icon } from "../ui/button";
import type { Verdict } from "./check";
import type { Placed } from "./problems";

interface VerdictProps {
  verdict: Verdict;
  edited: boolean;
  onVisit: (problem: Placed, where: "form" | "text") => void;
}

function summary({ answer, error, problems }: Verdict, edited: boolean): string {
  if (!answer) return error ? `The draft could not be checked. ${error}` : "Checking…";
  if (problems.length) return count(problems.length, "problem");
  return edited ? `Admitted, with ${count(answer.changes.length, "change")}` : "No changes yet";
}

/** VerdictBar keeps the last problems in place while it checks, greyed and out of reach, so that the map doesn't jump. */
export function VerdictBar({ verdict, edited, onVisit }: VerdictProps): JSX.Element {
  const { answer, error, problems, lastProblems, retry } = verdict;
  const [tone, icon] = error || problems.length ? ["bad", CircleAlert] : answer ? ["good", CircleCheck] : ["plain", LoaderCircle];
  return (
    <section class={`design-verdict ${tone}`} aria-label="Problems" tabIndex={-1}>
      <div class="row">
        <Icon of={icon} spin={icon === LoaderCircle} />
        <strong role="status">{summary(verdict, edited)}</strong>
        {problems.length > 0 && <small class="muted">Free capacity is as last admitted.</small>}
        {error && (
          <Button small onClick={retry}>
            Try again
          </Button>
        )}
      </div>
      <ul aria-busy={!answer}>
        {lastProblems.map((problem, i) => (
          <li key={i}>
            <button type="button" aria-disabled={!answer} onClick={() => answer && onVisit(problem, "form")}>
              {problem.message}
            </button>
            {problem.range && (
              <Button small kind="quiet" onClick={() => answer && onVisit(problem, "text")}>
                Line {problem.line}
              </Button>
            )}
          </li>
        ))}
      </ul>
    </section>
  );
}
