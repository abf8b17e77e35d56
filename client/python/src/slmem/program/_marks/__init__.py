"""Derives marks: names for the states of a process, equal only if the states behave alike.

A missing mark costs states, and a wrong one costs the verdict. So wherever something
cannot be described exactly, no mark is derived.

| Module | Job |
|---|---|
| `tracker` | Names the state at each checkpoint. Its docstring says why that is sound |
| `rewriting`, `liveness` | Put checkpoints in functions, and find what is dead at each |
| `description` | The text of a graph of objects, and of what has changed in the program's globals |
| `parts`, `sets` | All that one object holds |
| `code`, `library` | Which globals a function can reach, and which of Python's own hold no state |
"""
