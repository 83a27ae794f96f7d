mod flowgraphs;
mod lives;
mod saving;
mod sidebands;
