mod flowgraphs;
mod saving;
