import { render } from "preact";
import { App } from "./app";
import { keepFocus } from "./ui/focus";

keepFocus();
render(<App />, document.body);
