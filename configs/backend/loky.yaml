name: loky
