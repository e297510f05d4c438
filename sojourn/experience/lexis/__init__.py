"""The Lexis splitter, which cuts spells at the edges of cells on age, duration and calendar year."""
