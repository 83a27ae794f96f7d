mod flowgraphs;
mod lives;
mod saving;
